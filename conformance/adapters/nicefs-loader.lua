-- Prints one file of a NiceFS image, as boot code finds it. Keep fsvet.lua and nicefs.lua beside this file.
--
--     fsvet conform nicefs --loader 'lua5.2 nicefs-loader.lua {image} {path}'
--
-- With nicefs-indexed.lua, it reads the `indexed` revision too.
--
--     fsvet conform nicefs --revision indexed --loader 'lua5.2 nicefs-loader.lua --indexed {image} {path}'
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")
local indexed = arg[1] == "--indexed" and table.remove(arg, 1)
local nicefs = require(indexed and "nicefs-indexed" or "nicefs")

fsvet.main(function()
  local volume = nicefs.open((assert(arg[1], "name an image")))
  local file = fsvet.check(volume:find(arg[2] or "/init.lua"), "no such file")
  io.write(volume:contents(file))
end)
