-- Prints the listing of a NiceFS image. Keep fsvet.lua and nicefs.lua beside this file.
--
--     fsvet conform nicefs --reader 'lua5.2 nicefs-reader.lua {image}'
--     fsvet fuzz nicefs --framed --reader 'lua5.2 nicefs-reader.lua serve'
--
-- With nicefs-indexed.lua, it reads the `indexed` revision too.
--
--     fsvet conform nicefs --revision indexed --reader 'lua5.2 nicefs-reader.lua --indexed {image}'
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local indexed = arg[1] == "--indexed" and table.remove(arg, 1)
local nicefs = require(indexed and "nicefs-indexed" or "nicefs")

fsvet.main(function()
  local volume = nicefs.open((assert(arg[1], "name an image")))
  -- One set of blocks for the whole walk, so that a directory inside itself is caught too.
  local seen = {}
  local unread = { { path = "", entry = volume:root() } }
  while #unread > 0 do
    local directory = table.remove(unread)
    for _, entry in ipairs((volume:entries(directory.entry, seen))) do
      fsvet.check(nicefs.isLegalName(entry.name), "bad name")
      local path = directory.path .. "/" .. entry.name
      if entry.isDirectory then
        fsvet.list("d", entry.mode, path)
        unread[#unread + 1] = { path = path, entry = entry }
      else
        fsvet.list("f", entry.mode, path, volume:contents(entry, seen))
      end
    end
  end
end)
