-- What the NiceFS examples share: sectors, chains and directories. Lua 5.2 to 5.4.
local fsvet = require("fsvet")
local check = fsvet.check

---@alias Block integer As a pointer, 0 is none.

---@class Entry
---@field block Block The sector that holds the entry.
---@field offset integer Where it starts in that sector, from 0.
---@field name string Empty in a vacant slot.
---@field mode integer The low three bits.
---@field isDirectory boolean
---@field size integer Bytes of a file, or entries of a directory. The `indexed` revision counts vacant slots too.

---@class Volume
---@field drive Drive
---@field sectorSize integer
---@field payload integer The bytes of data in a block.
---@field superblock Block The number that sector 2 goes by. Blocks follow it.
---@field lastBlock Block
---@field pending table<Block, string> Sectors that have changed but are not yet written.
local Volume = { superblock = 2 }
Volume.__index = Volume

local nicefs = { HEADER = 32, SLOT = 32, NEXT_FREE = 8, FREE_LIST = 10, ACTIVE_COUNT = 12, FIRST_BLOCK = 19 }
nicefs.MAGIC = "NiceFS1\0"
nicefs.Volume = Volume
local ROOT = 14

---Opens an image as a drive whose sector size puts the magic at the start of sector 2.
---@param path string
---@param options DriveOptions?
---@param class Volume? For a revision other than `counted`.
---@return Volume
function nicefs.open(path, options, class)
  class = class or Volume
  for _, size in ipairs({ 512, 64, 128, 256, 1024, 2048, 4096 }) do
    local probe = fsvet.drive(path, { sectorSize = size })
    local sectors = math.floor(probe.getCapacity() / size)
    if sectors >= 2 and probe.readSector(2):sub(1, #nicefs.MAGIC) == nicefs.MAGIC then
      options = options or {}
      options.sectorSize = size
      local volume = { drive = fsvet.drive(path, options), pending = {} }
      volume.lastBlock = math.min(class.superblock + sectors - 2, 65534)
      volume.sectorSize, volume.payload = size, size - nicefs.HEADER
      return setmetatable(volume, class)
    end
  end
  return check(nil, "no NiceFS magic")
end

---@param name string
---@return boolean
function nicefs.isLegalName(name)
  return #name <= 16 and name ~= "" and name ~= "." and name ~= ".." and not name:find("[/\0]")
end

---@param bytes string
---@param offset integer
---@param width integer
---@return integer
local function bigEndian(bytes, offset, width)
  local value = 0
  for i = offset + 1, offset + width do value = value * 256 + bytes:byte(i) end
  return value
end

---@param block Block
---@return integer
function Volume:sectorOf(block)
  return block - self.superblock + 2
end

---@param block Block
---@return string
function Volume:sector(block)
  if self.pending[block] then return self.pending[block] end
  check(block >= self.superblock and block <= self.lastBlock, "a block lies outside the image")
  return self.drive.readSector(self:sectorOf(block))
end

---@param block Block
---@param offset integer
---@return integer
function Volume:u16(block, offset)
  return bigEndian(self:sector(block), offset, 2)
end

---@param block Block
---@param offset integer
---@return Entry
function Volume:entry(block, offset)
  local sector = self:sector(block)
  local packed = bigEndian(sector, offset + 16, 3)
  local mode = math.floor(packed / 2 ^ 20)
  local name = sector:sub(offset + 1, offset + 16):gsub("\0", "")
  local size = packed % 0x100000
  return { block = block, offset = offset, name = name, mode = mode % 8, isDirectory = mode >= 8, size = size }
end

---@return Entry
function Volume:root()
  return self:entry(self.superblock, ROOT)
end

---The chain whose first number is stored at `offset` in `holder`.
---@param holder Block
---@param offset integer
---@param seen table<Block, boolean>? Blocks that the chain must not meet. Its own are added.
---@return Block[]
function Volume:chainAt(holder, offset, seen)
  seen = seen or {}
  local blocks, nextFree = {}, self:u16(self.superblock, nicefs.NEXT_FREE)
  local block = self:u16(holder, offset)
  while block ~= 0 do
    check(block > self.superblock and block < nextFree, "a block number is out of range")
    check(not seen[block], "a block is reached twice")
    seen[block] = true
    blocks[#blocks + 1] = block
    block = self:u16(block, 0)
  end
  return blocks
end

---@param entry Entry
---@param seen table<Block, boolean>?
---@return Block[]
function Volume:chain(entry, seen)
  return self:chainAt(entry.block, entry.offset + nicefs.FIRST_BLOCK, seen)
end

---@param directory Entry
---@param seen table<Block, boolean>?
---@return Entry[] entries
---@return Entry? vacant The first slot that a new entry can take.
function Volume:entries(directory, seen)
  check(directory.isDirectory, "not a directory")
  local entries, vacant = {}, nil
  for _, block in ipairs(self:chain(directory, seen)) do
    for offset = nicefs.HEADER, self.sectorSize - 1, nicefs.SLOT do
      local slot = self:entry(block, offset)
      if slot.name ~= "" and #entries < directory.size then
        entries[#entries + 1] = slot
      else
        vacant = vacant or slot
      end
    end
  end
  check(#entries == directory.size, "a directory has too few entries")
  return entries, vacant
end

---@param file Entry
---@param seen table<Block, boolean>?
---@return string
function Volume:contents(file, seen)
  check(not file.isDirectory, "not a file")
  local pieces = {}
  for i, block in ipairs(self:chain(file, seen)) do
    pieces[i] = self:sector(block):sub(nicefs.HEADER + 1)
  end
  check(file.size <= #pieces * self.payload, "a chain is too short")
  return table.concat(pieces):sub(1, file.size)
end

---@param path string
---@return Entry? entry
---@return Entry directory The one that holds it, or would.
---@return string name
function Volume:find(path)
  local entry, directory, lastName = self:root(), nil, nil
  for name in path:gmatch("/([^/]*)") do
    check(nicefs.isLegalName(name), "bad name")
    directory, entry, lastName = check(entry, "no such directory"), nil, name
    for _, candidate in ipairs((self:entries(directory))) do
      if candidate.name == name then entry = candidate end
    end
  end
  return entry, check(directory, "bad path"), lastName
end

return nicefs
