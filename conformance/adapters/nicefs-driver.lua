-- Applies the operations on standard input to a NiceFS image. Keep fsvet.lua and nicefs.lua beside this file.
--
--     fsvet conform nicefs --driver 'lua5.2 nicefs-driver.lua {image} {writes}' --power-cuts
--
-- An operation changes sectors in memory, and writes them only once it has succeeded. Where the order
-- matters to other files, a barrier keeps it: a directory's size must never be less than its entries,
-- since that hides the last of them.
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local nicefs = require("nicefs")
local check = fsvet.check

local SIZE_LIMIT = 2 ^ 20

---@type Volume
local volume
---@type table<Block, boolean> The sectors that have changed since the last barrier.
local dirty
---@type { block: Block, bytes: string }[] What the operation will write, in order.
local queue

---Changes a sector in memory only, so that an operation that fails leaves no trace.
---@param block Block
---@param offset integer
---@param bytes string
local function write(block, offset, bytes)
  local old = volume:sector(block)
  volume.pending[block] = old:sub(1, offset) .. bytes .. old:sub(offset + #bytes + 1)
  dirty[block] = true
end

---Has all changes so far reach the drive before any later one.
local function barrier()
  for block in pairs(dirty) do queue[#queue + 1] = { block = block, bytes = volume.pending[block] } end
  dirty = {}
end

---@param block Block
---@param offset integer
---@param value integer
local function setU16(block, offset, value)
  write(block, offset, string.char(math.floor(value / 256) % 256, value % 256))
end

---Stores `size`, along with the entry's mode.
---@param entry Entry
---@param size integer
local function setSize(entry, size)
  check(size < SIZE_LIMIT and entry.mode < 8, "over a limit")
  local mode = entry.mode + (entry.isDirectory and 8 or 0)
  write(entry.block, entry.offset + 16, string.char(mode * 16 + math.floor(size / 65536)))
  setU16(entry.block, entry.offset + 17, size % 65536)
end

---Takes a block, clears it, and links it after `last`, or first in `entry` if there is no `last`.
---@param entry Entry
---@param last Block?
---@return Block
local function grow(entry, last)
  local block = volume:u16(2, nicefs.FREE_LIST)
  if block ~= 0 then
    setU16(2, nicefs.FREE_LIST, volume:u16(block, 0))
  else
    block = volume:u16(2, nicefs.NEXT_FREE)
    setU16(2, nicefs.NEXT_FREE, block + 1)
  end
  check(block >= 3 and block <= volume.sectors, "no room")
  setU16(2, nicefs.ACTIVE_COUNT, volume:u16(2, nicefs.ACTIVE_COUNT) + 1)
  write(block, 0, ("\0"):rep(volume.sectorSize))
  setU16(last or entry.block, last and 0 or entry.offset + nicefs.FIRST_BLOCK, block)
  return block
end

---Replaces all the data of `entry`.
---@param entry Entry
---@param data string
local function store(entry, data)
  for _, block in ipairs(volume:chain(entry)) do
    setU16(block, 0, volume:u16(2, nicefs.FREE_LIST))
    setU16(2, nicefs.FREE_LIST, block)
    setU16(2, nicefs.ACTIVE_COUNT, volume:u16(2, nicefs.ACTIVE_COUNT) - 1)
  end
  setU16(entry.block, entry.offset + nicefs.FIRST_BLOCK, 0)
  setSize(entry, #data)
  local block
  for start = 1, #data, volume.payload do
    block = grow(entry, block)
    write(block, nicefs.HEADER, data:sub(start, start + volume.payload - 1))
  end
end

---@param path string
---@return Entry
local function existing(path)
  return check(volume:find(path), "no such path")
end

---Adds an empty file.
---@param path string
---@return Entry
local function create(path)
  local taken, directory, name = volume:find(path)
  check(not taken, "exists")
  local _, slot = volume:entries(directory)
  slot = slot or volume:entry(grow(directory, table.remove(volume:chain(directory))), nicefs.HEADER)
  setSize(directory, directory.size + 1)
  barrier()
  write(slot.block, slot.offset, name .. ("\0"):rep(nicefs.SLOT - #name))
  return volume:entry(slot.block, slot.offset)
end

---Takes an entry out of its directory.
---@param path string
local function unlink(path)
  local entry, directory = volume:find(path)
  entry = check(entry, "no such path")
  write(entry.block, entry.offset, ("\0"):rep(nicefs.SLOT))
  barrier()
  setSize(directory, directory.size - 1)
end

---@type Operations
local operations = {}

function operations.put(mode, path, data)
  local file = volume:find(path) or create(path)
  check(not file.isDirectory, "not a file")
  file.mode = mode
  store(file, data)
end

function operations.append(path, data)
  local file = existing(path)
  store(file, volume:contents(file) .. data)
end

function operations.truncate(path, size)
  local file = existing(path)
  check(size < SIZE_LIMIT, "over a limit")
  store(file, (volume:contents(file) .. ("\0"):rep(size)):sub(1, size))
end

function operations.mkdir(mode, path)
  local directory = create(path)
  directory.mode, directory.isDirectory = mode, true
  setSize(directory, 0)
end

function operations.rm(path)
  local entry = existing(path)
  check(not entry.isDirectory or entry.size == 0, "not empty")
  store(entry, "")
  unlink(path)
end

function operations.mv(from, to)
  check(to:sub(1, #from + 1) ~= from .. "/", "inside itself")
  local old = existing(from)
  local fields = volume:sector(old.block):sub(old.offset + 17, old.offset + nicefs.SLOT)
  -- The new entry comes first, so that what a directory holds is never out of reach.
  local new = create(to)
  write(new.block, new.offset + 16, fields)
  barrier()
  unlink(from)
end

for name, operation in pairs(operations) do
  operations[name] = function(...)
    volume.pending, dirty, queue = {}, {}, {}
    operation(...)
    barrier()
    for _, change in ipairs(queue) do volume.drive.writeSector(change.block, change.bytes) end
  end
end

fsvet.main(function()
  volume = nicefs.open(assert(arg[1], "name an image"), { writable = true, log = arg[2] })
  fsvet.serve(volume.drive, operations)
end)
