-- Makes an empty NiceFS on a drive of 512-byte sectors. Keep fsvet.lua and nicefs.lua beside this file.
--
--     fsvet conform nicefs --formatter 'lua5.2 nicefs-formatter.lua {image}'
--     fsvet conform nicefs --revision indexed --formatter 'lua5.2 nicefs-formatter.lua --indexed {image}'
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local nicefs = require("nicefs")
local indexed = arg[1] == "--indexed" and table.remove(arg, 1)

fsvet.main(function()
  local drive = fsvet.drive(assert(arg[1], "name an image"), { writable = true })
  fsvet.check(drive.getCapacity() >= 2 * drive.getSectorSize(), "the drive is too small")
  -- nextFreeBlock, freeList and activeBlockCount.
  local counters = indexed and "\0\1\0\0\0\0" or "\0\3\0\0\0\2"
  local root = ("\0"):rep(16) .. "\xF0"
  -- A short write would keep the rest of the sector, and with it an old root's size and first block.
  drive.writeSector(2, nicefs.MAGIC .. counters .. root .. ("\0"):rep(drive.getSectorSize()))
end)
