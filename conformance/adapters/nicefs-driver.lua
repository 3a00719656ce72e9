-- Applies the operations on standard input to a NiceFS image. Keep nicefs.lua beside this file.
--
--     fsvet conform nicefs --driver 'lua5.2 nicefs-driver.lua {image}'
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local nicefs = require("nicefs")
local check = nicefs.check

local SIZE_LIMIT = 2 ^ 20

---@type Volume
local volume

---Changes a sector in memory only, so that an operation that fails leaves no trace.
---@param block Block
---@param offset integer
---@param bytes string
local function write(block, offset, bytes)
  local old = volume:sector(block)
  volume.pending[block] = old:sub(1, offset) .. bytes .. old:sub(offset + #bytes + 1)
end

local function flush()
  for block, bytes in pairs(volume.pending) do
    volume.file:seek("set", (block - 1) * volume.sectorSize)
    assert(volume.file:write(bytes))
  end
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
---@return Entry? entry
---@return Entry directory The one that holds it, or would.
---@return string name
local function find(path)
  local entry, directory, lastName = volume:root(), nil, nil
  for name in path:gmatch("/([^/]*)") do
    check(nicefs.isLegalName(name), "bad name")
    directory, entry, lastName = check(entry, "no such directory"), nil, name
    for _, candidate in ipairs((volume:entries(directory))) do
      if candidate.name == name then entry = candidate end
    end
  end
  return entry, check(directory, "bad path"), lastName
end

---@param path string
---@return Entry
local function existing(path)
  return check(find(path), "no such path")
end

---Adds an empty file.
---@param path string
---@return Entry
local function create(path)
  local taken, directory, name = find(path)
  check(not taken, "exists")
  local _, slot = volume:entries(directory)
  slot = slot or volume:entry(grow(directory, table.remove(volume:chain(directory))), nicefs.HEADER)
  write(slot.block, slot.offset, name .. ("\0"):rep(nicefs.SLOT - #name))
  setSize(directory, directory.size + 1)
  return volume:entry(slot.block, slot.offset)
end

---Takes an entry out of its directory, and gives its bytes after the name.
---@param path string
---@return string
local function unlink(path)
  local entry, directory = find(path)
  entry = check(entry, "no such path")
  local fields = volume:sector(entry.block):sub(entry.offset + 17, entry.offset + nicefs.SLOT)
  write(entry.block, entry.offset, ("\0"):rep(nicefs.SLOT))
  setSize(directory, directory.size - 1)
  return fields
end

---@type table<string, fun(...: string)>
local operations = {}

function operations.put(mode, path, data)
  local file = find(path) or create(path)
  check(not file.isDirectory, "not a file")
  file.mode = tonumber(mode)
  store(file, data or "")
end

function operations.append(path, data)
  local file = existing(path)
  store(file, volume:contents(file) .. (data or ""))
end

function operations.truncate(path, sizeText)
  local file, size = existing(path), tonumber(sizeText)
  check(size < SIZE_LIMIT, "over a limit")
  store(file, (volume:contents(file) .. ("\0"):rep(size)):sub(1, size))
end

function operations.mkdir(mode, path)
  local directory = create(path)
  directory.mode, directory.isDirectory = tonumber(mode), true
  setSize(directory, 0)
end

function operations.rm(path)
  local entry = existing(path)
  check(not entry.isDirectory or entry.size == 0, "not empty")
  store(entry, "")
  unlink(path)
end

function operations.mv(from, to)
  check(from ~= to, "exists")
  -- Once unlinked, a directory cannot be found as its own destination.
  local fields = unlink(from)
  local entry = create(to)
  write(entry.block, entry.offset + 16, fields)
end

---@param line string
---@return string reply
local function perform(line)
  local words = {}
  for word in line:gmatch("%S+") do
    words[#words + 1] = word:gsub("%%(%x%x)", function(hex) return string.char(tonumber(hex, 16)) end)
  end
  local operation = operations[words[1]]
  if not operation then return "unsupported" end
  volume.pending = {}
  if nicefs.try(function() operation(table.unpack(words, 2)) end) then return "fail" end
  flush()
  return "ok"
end

nicefs.main("r+b", function(opened)
  volume = opened
  for line in io.lines() do print(perform(line)) end
end)
