-- Applies the operations on standard input to a NiceFS image.
-- Keep fsvet.lua, nicefs.lua and nicefs-changes.lua beside this file.
--
--     fsvet conform nicefs --driver 'lua5.2 nicefs-driver.lua {image} {writes}' --power-cuts --io-errors
--     fsvet fuzz nicefs --framed --driver 'lua5.2 nicefs-driver.lua serve' --power-cuts
--
-- A block is written before anything points to it, and freed after nothing does. A directory's size is never less
-- than its entries, since that hides the last of them. Barriers see to it that a power cut cannot break these rules.
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local nicefs = require("nicefs")
require("nicefs-changes")
local check = fsvet.check

---@type Volume
local volume

---Writes `data` to a new chain, which nothing points to yet.
---@param data string
---@return Block first 0 if there is no data.
local function writeChain(data)
  local payload, blocks = volume.payload, {}
  for i = 1, math.ceil(#data / payload) do blocks[i] = volume:take() end
  volume:barrier()
  for i, block in ipairs(blocks) do
    volume:write(block, 0, ("\0"):rep(nicefs.HEADER) .. data:sub((i - 1) * payload + 1, i * payload))
    volume:setU16(block, 0, blocks[i + 1] or 0)
  end
  volume:barrier()
  return blocks[1] or 0
end

---Gives `directory` another block.
---@param directory Entry
---@return Entry slot The first in that block.
local function grow(directory)
  local last, block = table.remove(volume:chain(directory)), writeChain(("\0"):rep(volume.payload))
  volume:setU16(last or directory.block, last and 0 or directory.offset + nicefs.FIRST_BLOCK, block)
  return volume:entry(block, nicefs.HEADER)
end

---@param path string
---@param fields Fields
local function create(path, fields)
  local taken, directory, name = volume:find(path)
  check(not taken, "exists")
  local _, slot = volume:entries(directory)
  slot = slot or grow(directory)
  volume:setSize(directory, directory.size + 1)
  volume:barrier()
  volume:write(slot.block, slot.offset, name .. ("\0"):rep(nicefs.SLOT - #name))
  volume:setFields(slot, fields)
end

---Takes an entry out of its directory.
---@param path string
local function unlink(path)
  local entry, directory = volume:find(path)
  entry = check(entry, "no such path")
  volume:write(entry.block, entry.offset, ("\0"):rep(nicefs.SLOT))
  volume:barrier()
  volume:setSize(directory, directory.size - 1)
end

---@type Operations
local operations = {}

function operations.put(mode, path, data)
  local file = volume:find(path)
  check(not (file and file.isDirectory), "not a file")
  local fields = { mode = mode, isDirectory = false, size = #data, first = writeChain(data) }
  if not file then return create(path, fields) end
  local old = volume:chain(file)
  volume:setFields(file, fields)
  volume:release(old)
end

function operations.mkdir(mode, path)
  create(path, { mode = mode, isDirectory = true, size = 0, first = 0 })
end

function operations.rm(path)
  local entry = volume:existing(path)
  check(not entry.isDirectory or entry.size == 0, "not empty")
  local blocks = volume:chain(entry)
  unlink(path)
  volume:release(blocks)
end

function operations.mv(from, to)
  check(to:sub(1, #from + 1) ~= from .. "/", "inside itself")
  local old = volume:existing(from)
  local first = volume:u16(old.block, old.offset + nicefs.FIRST_BLOCK)
  -- The new entry comes first, so that what a directory holds is never out of reach.
  create(to, { mode = old.mode, isDirectory = old.isDirectory, size = old.size, first = first })
  unlink(from)
end

fsvet.main(function()
  volume = nicefs.open(assert(arg[1], "name an image"), { writable = true, log = arg[2] })
  volume:serve(operations)
end)
