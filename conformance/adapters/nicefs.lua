-- What the NiceFS reader and driver share: sectors, chains and directories. Lua 5.2.

---@alias Block integer A sector's number, from 1. 0 is none.

---@class Entry
---@field block Block The sector that holds the entry.
---@field offset integer Where it starts in that sector, from 0.
---@field name string Empty in a vacant slot.
---@field mode integer The low three bits.
---@field isDirectory boolean
---@field size integer Bytes of a file, or entries of a directory.

---@class Volume
---@field file file*
---@field sectorSize integer
---@field payload integer The bytes of data in a block.
---@field sectors integer
---@field pending table<Block, string> Sectors that have changed but are not yet written.
local Volume = {}
Volume.__index = Volume

local nicefs = { HEADER = 32, SLOT = 32, NEXT_FREE = 8, FREE_LIST = 10, ACTIVE_COUNT = 12, FIRST_BLOCK = 19 }
local MAGIC, ROOT = "NiceFS1\0", 14

---Refuses the image or the operation unless `condition` holds.
---@generic T
---@param condition T?
---@param complaint string
---@return T
function nicefs.check(condition, complaint)
  return condition or error({ complaint = complaint })
end
local check = nicefs.check

---Calls `action` and gives its complaint, if it refused. Any other error is a bug, and is not caught.
---@param action fun()
---@return string?
function nicefs.try(action)
  local ok, failure = xpcall(action, debug.traceback)
  if ok then return nil end
  return type(failure) == "table" and failure.complaint or error(failure, 0)
end

---Runs `action` on the image named on the command line, and exits 65 if either refuses.
---@param mode "rb"|"r+b"
---@param action fun(volume: Volume)
function nicefs.main(mode, action)
  local file = assert(io.open(assert(arg[1], "name an image"), mode))
  local complaint = nicefs.try(function() action(nicefs.open(file)) end)
  assert(file:close())
  if complaint then
    io.stderr:write(complaint, "\n")
    os.exit(65)
  end
end

---@param file file*
---@return Volume
function nicefs.open(file)
  local start = file:read(4096 + #MAGIC) or ""
  for _, size in ipairs({ 512, 64, 128, 256, 1024, 2048, 4096 }) do
    if start:sub(size + 1, size + #MAGIC) == MAGIC then
      local sectors = math.min(math.floor(file:seek("end") / size), 65534)
      local volume = { file = file, sectorSize = size, payload = size - nicefs.HEADER, sectors = sectors, pending = {} }
      return setmetatable(volume, Volume)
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
---@return string
function Volume:sector(block)
  if self.pending[block] then return self.pending[block] end
  check(block >= 2 and block <= self.sectors, "a block lies outside the image")
  self.file:seek("set", (block - 1) * self.sectorSize)
  return assert(self.file:read(self.sectorSize))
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
  return { block = block, offset = offset, name = name, mode = mode % 8, isDirectory = mode >= 8, size = packed % 2 ^ 20 }
end

---@return Entry
function Volume:root()
  return self:entry(2, ROOT)
end

---@param entry Entry
---@param seen table<Block, boolean>? Blocks that the chain must not meet. Its own are added.
---@return Block[]
function Volume:chain(entry, seen)
  seen = seen or {}
  local blocks, nextFree = {}, self:u16(2, nicefs.NEXT_FREE)
  local block = self:u16(entry.block, entry.offset + nicefs.FIRST_BLOCK)
  while block ~= 0 do
    check(block >= 3 and block < nextFree, "a block number is out of range")
    check(not seen[block], "a block is reached twice")
    seen[block] = true
    blocks[#blocks + 1] = block
    block = self:u16(block, 0)
  end
  return blocks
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

return nicefs
