-- Prints the listing of a NiceFS image. Keep nicefs.lua beside this file.
--
--     fsvet conform nicefs --reader 'lua5.2 nicefs-reader.lua {image}'
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local nicefs = require("nicefs")

---@type table<string, string>
local escapes = {}
for byte = 0, 255 do escapes[string.char(byte)] = ("%%%02X"):format(byte) end

---@param bytes string
---@return string
local function encode(bytes)
  return (bytes:gsub("[^!-$&-~]", escapes))
end

nicefs.main("rb", function(volume)
  -- One set of blocks for the whole walk, so that a directory inside itself is caught too.
  local seen = {}
  local unread = { { path = "", entry = volume:root() } }
  while #unread > 0 do
    local directory = table.remove(unread)
    for _, entry in ipairs((volume:entries(directory.entry, seen))) do
      nicefs.check(nicefs.isLegalName(entry.name), "bad name")
      local path = directory.path .. "/" .. encode(entry.name)
      if entry.isDirectory then
        io.write("d ", entry.mode, " ", path, "\n")
        unread[#unread + 1] = { path = path, entry = entry }
      else
        io.write("f ", entry.mode, " ", path, " ", encode(volume:contents(entry, seen)), "\n")
      end
    end
  end
end)
