-- What the NiceFS drivers share. An operation changes sectors in memory, and they are written only once
-- it has succeeded, so one that fails leaves no trace. Where the order matters, a barrier keeps it.
local fsvet = require("fsvet")
local nicefs = require("nicefs")

local SIZE_LIMIT = 2 ^ 20

---@class Volume
---@field dirty table<Block, boolean> The sectors that have changed since the last barrier.
---@field queue table<Block, string>[] What the operation will write, from one barrier to the next.
local Volume = nicefs.Volume

---@param block Block
---@param offset integer
---@param bytes string
function Volume:write(block, offset, bytes)
  local old = self:sector(block)
  self.pending[block] = old:sub(1, offset) .. bytes .. old:sub(offset + #bytes + 1)
  self.dirty[block] = true
end

---Has all changes so far reach the drive before any later one.
function Volume:barrier()
  local batch = {}
  for block in pairs(self.dirty) do batch[block] = self.pending[block] end
  if next(batch) then table.insert(self.queue, batch) end
  self.dirty = {}
end

---@param block Block
---@param offset integer
---@param value integer
function Volume:setU16(block, offset, value)
  self:write(block, offset, string.char(math.floor(value / 256) % 256, value % 256))
end

---Stores `size`, along with the entry's mode.
---@param entry Entry
---@param size integer
function Volume:setSize(entry, size)
  fsvet.check(size < SIZE_LIMIT and entry.mode < 8, "over a limit")
  local mode = entry.mode + (entry.isDirectory and 8 or 0)
  self:write(entry.block, entry.offset + 16, string.char(mode * 16 + math.floor(size / 65536)))
  self:setU16(entry.block, entry.offset + 17, size % 65536)
end

---@alias Fields { mode: integer, isDirectory: boolean, size: integer, first: Block }

---Fills in a slot. Its sector is written once, so a power cut leaves all of the fields or none.
---@param slot Entry
---@param fields Fields
function Volume:setFields(slot, fields)
  slot.mode, slot.isDirectory = fields.mode, fields.isDirectory
  self:setSize(slot, fields.size)
  self:setU16(slot.block, slot.offset + nicefs.FIRST_BLOCK, fields.first)
  self:barrier()
end

---Takes a block out of the accounts. It may hold a link of the free list, so change it only after a barrier.
---@return Block
function Volume:take()
  local superblock = self.superblock
  local block = self:u16(superblock, nicefs.FREE_LIST)
  if block ~= 0 then
    self:setU16(superblock, nicefs.FREE_LIST, self:u16(block, 0))
  else
    block = self:u16(superblock, nicefs.NEXT_FREE)
    self:setU16(superblock, nicefs.NEXT_FREE, block + 1)
  end
  fsvet.check(block > superblock and block <= self.lastBlock, "no room")
  self:setU16(superblock, nicefs.ACTIVE_COUNT, self:u16(superblock, nicefs.ACTIVE_COUNT) + 1)
  return block
end

---Puts `blocks`, which nothing on the drive may point to, on the free list. It leads to them only once they are linked.
---@param blocks Block[]
function Volume:release(blocks)
  if #blocks == 0 then return end
  local superblock = self.superblock
  for i, block in ipairs(blocks) do self:setU16(block, 0, blocks[i - 1] or self:u16(superblock, nicefs.FREE_LIST)) end
  self:barrier()
  self:setU16(superblock, nicefs.FREE_LIST, blocks[#blocks])
  self:setU16(superblock, nicefs.ACTIVE_COUNT, self:u16(superblock, nicefs.ACTIVE_COUNT) - #blocks)
end

---@param path string
---@return Entry
function Volume:existing(path)
  return fsvet.check(self:find(path), "no such path")
end

---Serves `operations`, and makes `append` and `truncate` out of their `put`.
---@param operations Operations
function Volume:serve(operations)
  function operations.append(path, data)
    local file = self:existing(path)
    operations.put(file.mode, path, self:contents(file) .. data)
  end

  function operations.truncate(path, size)
    local file = self:existing(path)
    fsvet.check(size < SIZE_LIMIT, "over a limit")
    operations.put(file.mode, path, (self:contents(file) .. ("\0"):rep(size)):sub(1, size))
  end

  local served, isHalfWritten = {}, false
  for name, operation in pairs(operations) do
    served[name] = function(...)
      fsvet.check(not isHalfWritten, "an earlier write failed")
      self.pending, self.dirty, self.queue = {}, {}, {}
      operation(...)
      self:barrier()
      isHalfWritten = true
      for _, batch in ipairs(self.queue) do
        for block, bytes in pairs(batch) do self.drive.writeSector(self:sectorOf(block), bytes) end
        self.drive.sync()
      end
      isHalfWritten = false
    end
  end
  self.drive.sync()
  fsvet.serve(self.drive, served)
end
