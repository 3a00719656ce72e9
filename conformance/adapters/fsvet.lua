-- The fsvet protocol, and an OpenComputers drive that logs its writes and fails on demand. Lua 5.2 to 5.4.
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

-- Frames. The image is in memory, and standard output carries every stream, in pieces.

local PAGE = 4096
local stdout = io.stdout

---@class Frame
---@field image string As it came.
---@field pages table<integer, string> Those that have changed, counted from 0.
---@field lines fun(): string? The input.
---@field logs boolean

---@type Frame?
local frame

---@param stream "out"|"err"|"log"|"image"
---@param bytes string
local function send(stream, bytes)
  if #bytes > 0 then stdout:write(stream, " ", #bytes, "\n", bytes) end
end

---@param line string
local function complain(line)
  if frame then send("err", line .. "\n") else io.stderr:write(line, "\n") end
end

---@param number integer
---@return string
local function page(number)
  return frame.pages[number] or frame.image:sub(number * PAGE + 1, (number + 1) * PAGE)
end

---@param offset integer
---@param length integer
---@return string
local function readFrame(offset, length)
  local number, at = math.floor(offset / PAGE), offset % PAGE
  local count = math.min(length, PAGE - at)
  local changed = frame.pages[number]
  local part = changed and changed:sub(at + 1, at + count) or frame.image:sub(offset + 1, offset + count)
  return count < length and part .. readFrame(offset + count, length - count) or part
end

---@param offset integer
---@param bytes string
local function writeFrame(offset, bytes)
  local number, at = math.floor(offset / PAGE), offset % PAGE
  local old, part = page(number), bytes:sub(1, PAGE - at)
  frame.pages[number] = old:sub(1, at) .. part .. old:sub(at + #part + 1)
  if #part < #bytes then writeFrame(offset + #part, bytes:sub(#part + 1)) end
end

-- The drive.

---The call that fsvet wants to fail, and how many of each kind there have been on all drives.
local fault, calls = os.getenv("FSVET_FAIL") or "-", { read = 0, write = 0 }

---@param kind "read"|"write"
local function failOnDemand(kind)
  calls[kind] = calls[kind] + 1
  if fault ~= "-" and fault == kind .. ":" .. calls[kind] then
    complain("fsvet: fault")
    fsvet.check(false, "the drive failed to " .. kind)
  end
end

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
---@field sync fun() Not in OpenComputers: waits for the writes so far. If you call it, the others have no order.
---@field done fun() Not in OpenComputers: logs the end of an operation.

---@class DriveOptions
---@field writable boolean?
---@field log string? The file that `{writes}` names.
---@field sectorSize integer? 512 unless it is given.

---A read or a write that fails does so as a `check` does. In a frame, the image and the log are the frame's.
---@param path string
---@param options DriveOptions?
---@return Drive
function fsvet.drive(path, options)
  options = options or {}
  local file = not frame and assert(io.open(path, options.writable and "r+b" or "rb"))
  local log = file and options.log and assert(io.open(options.log, "wb"))
  local logs = log or frame and frame.logs
  local sectorSize, label = options.sectorSize or 512, nil
  local capacity = math.floor((file and assert(file:seek("end")) or #frame.image) / sectorSize) * sectorSize

  ---@param line string
  local function record(line)
    if log then assert(log:write(line)) elseif logs then send("log", line) end
  end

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
    failOnDemand("read")
    if not file then return readFrame(offset, length) end
    assert(file:seek("set", offset))
    return assert(file:read(length))
  end

  ---@param offset integer
  ---@param bytes string
  local function write(offset, bytes)
    if not options.writable then error("the drive is read-only", 3) end
    failOnDemand("write")
    if file then
      assert(file:seek("set", offset))
      assert(file:write(bytes))
      assert(file:flush())
    else
      writeFrame(offset, bytes)
    end
    if logs then record(("write %d %s\n"):format(offset, fsvet.encode(bytes))) end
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
    sync = function() record("sync\n") end,
    done = function() record("done\n") end,
  }
end

---For a writer: makes `bytes` the new image. A drive that is opened afterwards can change it.
---@param path string
---@param bytes string
function fsvet.save(path, bytes)
  if frame then
    frame.image, frame.pages = bytes, {}
  else
    assert(assert(assert(io.open(path, "wb")):write(bytes)):close())
  end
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
  local line = (frame and frame.lines or io.read)()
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

-- The whole program.

local COMMANDS = { reader = "list", loader = "load", writer = "build", formatter = "format", driver = "apply" }

---@param action fun()
---@return integer status
local function run(action)
  local declined = try(action)
  if declined then complain(tostring(declined.complaint)) end
  return declined and declined.status or 0
end

---Has `print`, `io.write` and `io.stdout:write` go to the stream `out`.
local function captureOutput()
  -- luacheck: globals io print
  local out = { flush = function(self) return self end }
  function out:write(...)
    send("out", table.concat({ ... }))
    return self
  end
  io.stdout, io.write = out, function(...) return out:write(...) end
  function print(...)
    local words = table.pack(...)
    for i = 1, words.n do words[i] = tostring(words[i]) end
    out:write(table.concat(words, "\t"), "\n")
  end
end

---@param length string In decimal.
---@return string
local function receive(length)
  -- Reading 0 bytes would wait for the next request, to tell whether the input has ended.
  local bytes = length == "0" and "" or io.stdin:read(tonumber(length))
  return assert(bytes and #bytes == tonumber(length) and bytes, "cannot read the request")
end

---Speaks the framed protocol until the input ends.
---@param play fun(command: string?, path: string?)
local function serveFrames(play)
  captureOutput()
  for line in io.stdin:lines() do
    local role, size, length, log, wanted = line:match("^run (%S+) (%d+) (%d+) (%S+) (%S+)")
    if role then
      local image = receive(size)
      local input = receive(length)
      frame = { image = image, pages = {}, lines = input:gmatch("[^\n]+"), logs = log == "log" }
      fault, calls = wanted, { read = 0, write = 0 }
      local status = run(function() play(COMMANDS[role], role == "loader" and input or nil) end)
      if role ~= "reader" and role ~= "loader" then
        for number = 0, math.ceil(#frame.image / PAGE) - 1 do send("image", page(number)) end
      end
      stdout:write("end ", status, "\n")
    else
      stdout:write("fsvet 1\n")
    end
    stdout:flush()
  end
end

---@alias Commands table<"list"|"load"|"build"|"format"|"apply", fun(image: string, pathOrWrites: string?)>

---Runs `program`, and exits with 65 if a `check` fails in it or 77 if it is `unsupported`. Of a table, it runs the
---function that the first argument names. If the only argument is `serve`, it runs `program` once for each
---frame. A function then finds a stand-in for the image in `arg[1]`, and a loader's path in `arg[2]`.
---@param program fun()|Commands
function fsvet.main(program)
  local commands = type(program) == "table" and not getmetatable(program) and program
  local function play(command, image, extra)
    if not commands then return program() end
    return (commands[command] or fsvet.unsupported("this role"))(image, extra)
  end
  local words = arg or {}
  if #words == 1 and words[1] == "serve" then
    return serveFrames(function(command, path)
      words[1], words[2] = "serve", path
      play(command, "serve", path)
    end)
  end
  assert(not commands or words[2], "usage: PROGRAM list|load|build|format|apply IMAGE [PATH|WRITES] | serve")
  local status = run(function() play(words[1], words[2], words[3]) end)
  if status ~= 0 then os.exit(status) end
end

return fsvet
