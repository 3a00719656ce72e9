-- The `indexed` revision of NiceFS, as far as it differs from nicefs.lua. Lua 5.2 to 5.4.
--
-- An entry's chain is made of index blocks, and those list its data blocks.
local fsvet = require("fsvet")
local nicefs = require("nicefs")
local check = fsvet.check

---Block 1 is sector 3, so the superblock can go by the number that nothing else has.
---@class IndexedVolume: Volume
local Volume = setmetatable({ superblock = 0 }, nicefs.Volume)
Volume.__index = Volume

local indexed = setmetatable({}, { __index = nicefs })

---@param path string
---@param options DriveOptions?
---@return IndexedVolume
function indexed.open(path, options)
  return nicefs.open(path, options, Volume)
end

---@class Storage
---@field index Block[]
---@field data Block[] The data blocks that the size needs.
---@field rest integer[] The numbers after those, up to the first 0. They may name spare blocks.

---@param entry Entry
---@param seen table<Block, boolean>? Blocks that `index` and `data` must not meet. They are added.
---@return Storage
function Volume:storage(entry, seen)
  seen = seen or {}
  local storage = { index = self:chain(entry, seen), data = {}, rest = {} }
  local needed = math.ceil(entry.size * (entry.isDirectory and nicefs.SLOT or 1) / self.sectorSize)
  local numbers = {}
  for _, block in ipairs(storage.index) do
    for high, low in self:sector(block):sub(3):gmatch("(.)(.)") do
      numbers[#numbers + 1] = high:byte() * 256 + low:byte()
    end
  end
  local nextFree = self:u16(self.superblock, nicefs.NEXT_FREE)
  for i, block in ipairs(numbers) do
    if block == 0 then break end
    if i <= needed then
      check(block < nextFree, "a block number is out of range")
      check(not seen[block], "a block is reached twice")
      seen[block] = true
    end
    table.insert(i <= needed and storage.data or storage.rest, block)
  end
  check(#storage.data == needed, "a list is too short")
  return storage
end

---@param directory Entry
---@param seen table<Block, boolean>?
---@return Entry[] entries
---@return Entry? null The first null slot that the size counts.
function Volume:entries(directory, seen)
  check(directory.isDirectory, "not a directory")
  local blocks, entries, null = self:storage(directory, seen).data, {}, nil
  for start = 0, (directory.size - 1) * nicefs.SLOT, nicefs.SLOT do
    local slot = self:entry(blocks[math.floor(start / self.sectorSize) + 1], start % self.sectorSize)
    if slot.name ~= "" then
      entries[#entries + 1] = slot
    else
      null = null or slot
    end
  end
  return entries, null
end

---@param file Entry
---@param seen table<Block, boolean>?
---@return string
function Volume:contents(file, seen)
  check(not file.isDirectory, "not a file")
  local pieces = {}
  for i, block in ipairs(self:storage(file, seen).data) do pieces[i] = self:sector(block) end
  return table.concat(pieces):sub(1, file.size)
end

return indexed
