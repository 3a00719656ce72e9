-- The drive of fsvet.lua acts as that of OpenComputers, and logs its writes.
--
--     lua drive.lua ADAPTERS SCRATCH
package.path = arg[1] .. "/?.lua;" .. package.path
local fsvet = require("fsvet")

local image, log = arg[2] .. "/drive.img", arg[2] .. "/drive.log"
local file = assert(io.open(image, "wb"))
assert(file:write(("\xFF"):rep(2 * 512 + 7)))
assert(file:close())

local drive = fsvet.drive(image, { writable = true, log = log })
assert(drive.getCapacity() == 1024 and drive.getSectorSize() == 512 and drive.getPlatterCount() == 1)

drive.writeSector(1, "a %")
assert(drive.readSector(1) == "a %" .. ("\xFF"):rep(509), "a short write keeps the rest")
assert(drive.readByte(1) == 97 and drive.readByte(4) == -1, "bytes count from 1, and are signed")
drive.writeByte(513, -128)
drive.sync()
drive.done()
drive.writeSector(1, ("x"):rep(600))
assert(drive.readByte(512) == 120 and drive.readByte(513) == -128, "a long write is cut")
assert(drive.readSector(4 / 2) == drive.readSector(2) and drive.readByte(1024) == -1)

for name, outside in pairs({ readSector = 3, writeSector = 3, readByte = 1025, writeByte = 1025 }) do
  local value = name == "writeByte" and 0 or "x"
  assert(not pcall(drive[name], 0, value) and not pcall(drive[name], outside, value), name)
end
assert(not pcall(fsvet.drive(image).writeByte, 1, 0), "a drive is read-only unless it is asked for")

-- Collecting the drive closes its log.
drive = nil -- luacheck: ignore
collectgarbage()
local expected = "write 0 a%20%25\nwrite 512 %80\nsync\ndone\nwrite 0 " .. ("x"):rep(512) .. "\n"
assert(assert(io.open(log)):read("*a") == expected)
