-- The fsvet protocol, and an OpenComputers drive on an image file. Lua 5.2 to 5.4.
local fsvet = {}

local REFUSED, UNSUPPORTED = 65, 77

---@type table<string, string>, table<string, string>
local escapes, unescapes = {}, {}
for byte = 0, 255 do
  escapes[string.char(byte)] = ("%%%02X"):format(byte)
  unescapes[("%02X"):format(byte)] = string.char(byte)
end

---Bytes as a word of a listing.
---@param bytes string
---@return string
function fsvet.encode(bytes)
  return (bytes:gsub("[^!-$&-~]", escapes))
end

---@param word string
---@return string bytes
function fsvet.decode(word)
  return (word:gsub("%%(%x%x)", function(hex) return unescapes[hex:upper()] end))
end

-- Giving up. Any other error is a bug in the adapter or in the code behind it, and fails the case.

---@class Declined
---@field status integer
---@field complaint string
local Declined = {}

---Refuses the image, the tree or the operation unless `condition` holds.
---@generic T
---@param condition T?
---@param complaint string
---@return T
function fsvet.check(condition, complaint)
  return condition or error(setmetatable({ status = REFUSED, complaint = complaint }, Declined))
end

---Skips the case, or the operation.
---@param what string
function fsvet.unsupported(what)
  error(setmetatable({ status = UNSUPPORTED, complaint = what .. " is not supported" }, Declined))
end

---@param action fun()
---@return Declined?
local function try(action)
  local ok, failure = xpcall(action, debug.traceback)
  if ok then return nil end
  return getmetatable(failure) == Declined and failure or error(failure, 0)
end

---Runs `action`, and exits with 65 if a `check` fails in it or 77 if it is `unsupported`.
---@param action fun()
function fsvet.main(action)
  local declined = try(action)
  if declined then
    io.stderr:write(declined.complaint, "\n")
    os.exit(declined.status)
  end
end

-- The drive.

---What `component.proxy` gives for an unmanaged drive. Sectors and byte offsets count from 1.
---@class Drive
---@field readSector fun(sector: integer): string
---@field writeSector fun(sector: integer, bytes: string) Short data keeps the rest, and long data is cut.
---@field readByte fun(offset: integer): integer From -128 to 127.
---@field writeByte fun(offset: integer, value: integer)
---@field getCapacity fun(): integer
---@field getSectorSize fun(): integer
---@field getPlatterCount fun(): integer
---@field getLabel fun(): string?
---@field setLabel fun(label: string?): string?
---@field done fun() Not in OpenComputers: logs the end of an operation.

---@class DriveOptions
---@field writable boolean?
---@field log string? The file that `{writes}` names.
---@field sectorSize integer? 512 unless it is given.

---@param path string
---@param options DriveOptions?
---@return Drive
function fsvet.drive(path, options)
  options = options or {}
  local file = assert(io.open(path, options.writable and "r+b" or "rb"))
  local log = options.log and assert(io.open(options.log, "wb"))
  local sectorSize, label = options.sectorSize or 512, nil
  local capacity = math.floor(assert(file:seek("end")) / sectorSize) * sectorSize

  ---The offset from 0 of unit `number`. As in OpenComputers, a fraction is dropped.
  ---@param number number
  ---@param unit integer
  ---@return integer
  local function locate(number, unit)
    if type(number) ~= "number" then error("bad argument #1 (number expected, got " .. type(number) .. ")", 3) end
    if number ~= number or number < 1 or number >= capacity / unit + 1 then
      error(("%s %s is outside the drive"):format(unit == 1 and "byte" or "sector", tostring(number)), 3)
    end
    return (math.floor(number) - 1) * unit
  end

  ---@param offset integer
  ---@param length integer
  ---@return string
  local function read(offset, length)
    assert(file:seek("set", offset))
    return assert(file:read(length))
  end

  ---@param offset integer
  ---@param bytes string
  local function write(offset, bytes)
    if not options.writable then error("the drive is read-only", 3) end
    assert(file:seek("set", offset))
    assert(file:write(bytes))
    assert(file:flush())
    if log then assert(log:write(("write %d "):format(offset), fsvet.encode(bytes), "\n")) end
  end

  return {
    readSector = function(sector) return read(locate(sector, sectorSize), sectorSize) end,
    writeSector = function(sector, bytes) write(locate(sector, sectorSize), bytes:sub(1, sectorSize)) end,
    readByte = function(offset) return (read(locate(offset, 1), 1):byte() + 128) % 256 - 128 end,
    writeByte = function(offset, value) write(locate(offset, 1), string.char(math.floor(value) % 256)) end,
    getCapacity = function() return capacity end,
    getSectorSize = function() return sectorSize end,
    getPlatterCount = function() return 1 end,
    getLabel = function() return label end,
    setLabel = function(new) label = new return label end,
    done = function() if log then assert(log:write("done\n")) end end,
  }
end

-- Listings and operations.

---@alias Kind "f"|"d"|"l"

---Prints one line of a listing.
---@param kind Kind
---@param mode integer
---@param path string
---@param data string?
function fsvet.list(kind, mode, path, data)
  io.write(("%s %d "):format(kind, mode), fsvet.encode(path), " ", fsvet.encode(data or ""), "\n")
end

---The decoded words of the next line of standard input.
---@return string[]?
local function nextWords()
  local line = io.read()
  if not line then return nil end
  local words = {}
  for word in line:gmatch("[!-~]+") do words[#words + 1] = fsvet.decode(word) end
  return words
end

---For a writer: `for kind, mode, path, data in fsvet.entries() do`. A directory comes before what it holds.
---@return fun(): Kind?, integer?, string?, string?
function fsvet.entries()
  return function()
    local words = nextWords()
    if words then return words[1], tonumber(words[2]), words[3], words[4] or "" end
  end
end

---Each calls `check` to fail. One that is left out is unsupported.
---@class Operations
---@field put fun(mode: integer, path: string, data: string)?
---@field append fun(path: string, data: string)?
---@field truncate fun(path: string, size: integer)?
---@field mkdir fun(mode: integer, path: string)?
---@field rm fun(path: string)?
---@field mv fun(from: string, to: string)?

---Which argument of an operation is a number.
local NUMBER_AT = { put = 1, mkdir = 1, truncate = 2 }

---For a driver: carries out the operations on standard input, and replies to each.
---@param drive Drive
---@param operations Operations
function fsvet.serve(drive, operations)
  for words in nextWords do
    local name = table.remove(words, 1)
    local operation, reply, number = operations[name], "unsupported", NUMBER_AT[name]
    if operation then
      if number then words[number] = tonumber(words[number]) end
      local declined = try(function() operation(words[1], words[2] or "", words[3] or "") end)
      reply = not declined and "ok" or declined.status == REFUSED and "fail" or "unsupported"
    end
    drive.done()
    print(reply)
  end
end

return fsvet
