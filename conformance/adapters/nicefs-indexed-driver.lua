-- Applies the operations on standard input to an image in the `indexed` revision of NiceFS.
-- Keep fsvet.lua, nicefs.lua, nicefs-indexed.lua and nicefs-changes.lua beside this file.
--
--     fsvet conform nicefs --revision indexed --power-cuts --io-errors \
--         --driver 'lua5.2 nicefs-indexed-driver.lua {image} {writes}'
--
-- A block is written before anything points to it, and freed after nothing does. A file gets a whole new
-- copy, and one write of its entry switches to that, so a power cut leaves the old contents or the new.
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local nicefs = require("nicefs-indexed")
require("nicefs-changes")
local check = fsvet.check

---@type IndexedVolume
local volume

---Every block that is free, is an index block, or is needed for some entry's size.
---@return table<Block, boolean>
local function claimedBlocks()
  local claimed, unread = {}, { volume:root() }
  while #unread > 0 do
    local entry = table.remove(unread)
    if entry.isDirectory then
      for _, child in ipairs((volume:entries(entry, claimed))) do unread[#unread + 1] = child end
    else
      volume:storage(entry, claimed)
    end
  end
  volume:chainAt(volume.superblock, nicefs.FREE_LIST, claimed)
  return claimed
end

---The blocks of `entry`, spare ones included. A stray number looks just like a spare block, and freeing it
---would ruin its real owner. Only a walk of the volume tells the two apart, and few entries call for one.
---Ask before taking any block: one that is taken and not yet in the tree would pass for a spare one.
---@param entry Entry
---@return Block[] index
---@return Block[] data
local function ownedBlocks(entry)
  local storage = volume:storage(entry)
  local candidates = storage.rest
  if not entry.isDirectory then candidates = { entry.size % volume.sectorSize == 0 and candidates[1] or nil } end
  local claimed = #candidates > 0 and claimedBlocks()
  for _, block in ipairs(candidates) do
    if block < volume:u16(volume.superblock, nicefs.NEXT_FREE) and not claimed[block] then
      claimed[block] = true
      table.insert(storage.data, block)
    end
  end
  return storage.index, storage.data
end

---Makes `data` the whole list of the chain `index`, which is lengthened if it has to be.
---@param index Block[]
---@param data Block[]
---@return Block first 0 if there is no index block.
local function writeList(index, data)
  local perBlock = math.floor(volume.sectorSize / 2) - 1
  while #index * perBlock < #data do index[#index + 1] = volume:take() end
  volume:barrier()
  for i = #index, 1, -1 do
    volume:write(index[i], 0, ("\0"):rep(volume.sectorSize))
    volume:setU16(index[i], 0, index[i + 1] or 0)
    for place = 1, math.min(perBlock, #data - (i - 1) * perBlock) do
      volume:setU16(index[i], 2 * place, data[(i - 1) * perBlock + place])
    end
    volume:barrier()
  end
  return index[1] or 0
end

---Writes `contents` to new blocks, which nothing points to yet.
---@param contents string
---@return Block first
local function writeContents(contents)
  local size, data = volume.sectorSize, {}
  for i = 1, math.ceil(#contents / size) do data[i] = volume:take() end
  volume:barrier()
  for i, block in ipairs(data) do volume:write(block, 0, contents:sub((i - 1) * size + 1, i * size)) end
  return writeList({}, data)
end

---The slot just past the size of `directory`, which gets another data block if it has no spare one.
---@param directory Entry
---@return Entry
local function nextSlot(directory)
  local start = directory.size * nicefs.SLOT
  local place, offset = math.floor(start / volume.sectorSize) + 1, start % volume.sectorSize
  if offset > 0 then return volume:entry(volume:storage(directory).data[place], offset) end
  local index, data = ownedBlocks(directory)
  if not data[place] then
    data[place] = volume:take()
    volume:barrier()
    volume:write(data[place], 0, ("\0"):rep(volume.sectorSize))
  end
  volume:setU16(directory.block, directory.offset + nicefs.FIRST_BLOCK, writeList(index, data))
  return volume:entry(data[place], 0)
end

---Adds an entry, in a null slot if there is one.
---@param path string
---@param fields Fields
---@param contents string? Those of a new file.
local function create(path, fields, contents)
  local taken, directory, name = volume:find(path)
  check(not taken, "exists")
  local _, null = volume:entries(directory)
  local slot = null or nextSlot(directory)
  if contents then fields.first = writeContents(contents) end
  volume:write(slot.block, slot.offset, name .. ("\0"):rep(nicefs.SLOT - #name))
  volume:setFields(slot, fields)
  if not null then volume:setSize(directory, directory.size + 1) end
  volume:barrier()
end

---Makes a slot null. The size of its directory counts null slots too, and so stays as it is.
---@param entry Entry
local function unlink(entry)
  volume:write(entry.block, entry.offset, ("\0"):rep(nicefs.SLOT))
  volume:barrier()
end

---@type Operations
local operations = {}

function operations.put(mode, path, contents)
  local file = volume:find(path)
  check(not (file and file.isDirectory), "not a file")
  local fields = { mode = mode, isDirectory = false, size = #contents, first = 0 }
  if not file then return create(path, fields, contents) end
  local index, data = ownedBlocks(file)
  fields.first = writeContents(contents)
  volume:setFields(file, fields)
  volume:release(data)
  volume:release(index)
end

function operations.mkdir(mode, path)
  create(path, { mode = mode, isDirectory = true, size = 0, first = 0 })
end

function operations.rm(path)
  local entry = volume:existing(path)
  check(not entry.isDirectory or #volume:entries(entry) == 0, "not empty")
  local index, data = ownedBlocks(entry)
  unlink(entry)
  volume:release(data)
  volume:release(index)
end

function operations.mv(from, to)
  check(to:sub(1, #from + 1) ~= from .. "/", "inside itself")
  local old = volume:existing(from)
  local first = volume:u16(old.block, old.offset + nicefs.FIRST_BLOCK)
  -- The new entry comes first, so that what a directory holds is never out of reach.
  create(to, { mode = old.mode, isDirectory = old.isDirectory, size = old.size, first = first })
  unlink(old)
end

fsvet.main(function()
  volume = nicefs.open(assert(arg[1], "name an image"), { writable = true, log = arg[2] })
  volume:serve(operations)
end)
