-- Applies the operations on standard input to a NiceFS image.
-- Keep fsvet.lua, nicefs.lua and nicefs-changes.lua beside this file.
--
--     fsvet conform nicefs --driver 'lua5.2 nicefs-driver.lua {image} {writes}' --power-cuts
--
-- A directory's size must never be less than its entries, since that hides the last of them. Barriers see to it
-- that a power cut cannot leave it so.
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local nicefs = require("nicefs")
require("nicefs-changes")
local check = fsvet.check

---@type Volume
local volume

---Takes a block, clears it, and links it after `last`, or first in `entry` if there is no `last`.
---@param entry Entry
---@param last Block?
---@return Block
local function grow(entry, last)
  local block = volume:take()
  volume:write(block, 0, ("\0"):rep(volume.sectorSize))
  volume:setU16(last or entry.block, last and 0 or entry.offset + nicefs.FIRST_BLOCK, block)
  return block
end

---Replaces all the data of `entry`.
---@param entry Entry
---@param data string
local function store(entry, data)
  volume:release(volume:chain(entry))
  volume:setU16(entry.block, entry.offset + nicefs.FIRST_BLOCK, 0)
  volume:setSize(entry, #data)
  local block
  for start = 1, #data, volume.payload do
    block = grow(entry, block)
    volume:write(block, nicefs.HEADER, data:sub(start, start + volume.payload - 1))
  end
end

---Adds an empty file.
---@param path string
---@return Entry
local function create(path)
  local taken, directory, name = volume:find(path)
  check(not taken, "exists")
  local _, slot = volume:entries(directory)
  slot = slot or volume:entry(grow(directory, table.remove(volume:chain(directory))), nicefs.HEADER)
  volume:setSize(directory, directory.size + 1)
  volume:barrier()
  volume:write(slot.block, slot.offset, name .. ("\0"):rep(nicefs.SLOT - #name))
  return volume:entry(slot.block, slot.offset)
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
  local file = volume:find(path) or create(path)
  check(not file.isDirectory, "not a file")
  file.mode = mode
  store(file, data)
end

function operations.mkdir(mode, path)
  local directory = create(path)
  directory.mode, directory.isDirectory = mode, true
  volume:setSize(directory, 0)
end

function operations.rm(path)
  local entry = volume:existing(path)
  check(not entry.isDirectory or entry.size == 0, "not empty")
  store(entry, "")
  unlink(path)
end

function operations.mv(from, to)
  check(to:sub(1, #from + 1) ~= from .. "/", "inside itself")
  local old = volume:existing(from)
  local fields = volume:sector(old.block):sub(old.offset + 17, old.offset + nicefs.SLOT)
  -- The new entry comes first, so that what a directory holds is never out of reach.
  local new = create(to)
  volume:write(new.block, new.offset + 16, fields)
  volume:barrier()
  unlink(from)
end

fsvet.main(function()
  volume = nicefs.open(assert(arg[1], "name an image"), { writable = true, log = arg[2] })
  volume:serve(operations)
end)
