-- Writes a flat esromfs, so that the suite reaches the parts of fsvet.lua that no example uses.
local fsvet = require("fsvet")

---@param number integer
---@return string
local function u32(number)
  return number == 0 and "\0\0\0\0" or (string.char(number % 256) .. u32(math.floor(number / 256))):sub(1, 4)
end

fsvet.main({
  build = function(image)
    local contents, entries, count = "", "", 0
    for kind, mode, path, data in fsvet.entries() do
      if kind ~= "f" then fsvet.unsupported("a directory or a link") end
      local place = u32(#data) .. u32(20 + #contents)
      entries = entries .. "\0" .. place .. string.char(mode % 2, #path - 1) .. path:sub(2)
      contents, count = contents .. data, count + 1
    end
    local root, size = 20 + #contents, 24 + #contents + #entries
    local header = "\x3B\x8F\x2F\x32\0\0" .. u32(size) .. u32(size - root) .. u32(root) .. "\1x"
    -- Through a drive with one sector, which may lie across the pages of a frame.
    fsvet.save(image, ("\0"):rep(size))
    local drive = fsvet.drive(image, { writable = true, sectorSize = size })
    local bytes = header .. contents .. u32(count) .. entries
    drive.writeSector(1, bytes)
    assert(drive.readSector(1) == bytes)
  end,
})
