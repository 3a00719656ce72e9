-- Puts your FORMAT code under test. Fill in the roles that it has, and keep fsvet.lua beside this file.
--
--     fsvet conform FORMAT --reader 'lua adapter.lua list {image}'
--     fsvet conform FORMAT --loader 'lua adapter.lua load {image} {path}'
--     fsvet conform FORMAT --formatter 'lua adapter.lua format {image}'
--     fsvet conform FORMAT --writer 'lua adapter.lua build {image}'
--     fsvet conform FORMAT --driver 'lua adapter.lua apply {image} {writes}' --power-cuts --io-errors
--
-- `serve` plays any role, and is much faster, since one process runs many cases. Carry nothing over between them.
--
--     fsvet fuzz FORMAT --framed --reader 'lua adapter.lua serve'
--
-- To refuse an input or fail an operation, call fsvet.check(condition, "complaint").
-- luacheck: no unused
package.path = arg[0]:gsub("[^/]*$", "?.lua", 1) .. ";" .. package.path
local fsvet = require("fsvet")

---@type Commands
local roles = {}

function roles.list(image)
  local drive = fsvet.drive(image)
  -- For each entry but the root: fsvet.list("f", mode, "/dir/name", contents), or "d" or "l".
  fsvet.unsupported("listing")
end

function roles.load(image, path)
  local drive = fsvet.drive(image)
  -- io.write the contents of `path or "/init.lua"`. Refuse a missing path and a directory.
  fsvet.unsupported("loading")
end

function roles.format(image)
  local drive = fsvet.drive(image, { writable = true })
  -- Make an empty volume, whatever the drive holds. Refuse a drive that is too small.
  fsvet.unsupported("formatting")
end

function roles.build(image)
  for kind, mode, path, data in fsvet.entries() do
    -- Add the entry. Refuse one that the format cannot hold.
    fsvet.unsupported("building")
  end
  -- Then fsvet.save(image, bytes).
  fsvet.unsupported("building")
end

function roles.apply(image, writes)
  local drive = fsvet.drive(image, { writable = true, log = writes })
  fsvet.serve(drive, {
    put = function(mode, path, data) fsvet.unsupported("put") end,
    append = function(path, data) fsvet.unsupported("append") end,
    truncate = function(path, size) fsvet.unsupported("truncate") end,
    mkdir = function(mode, path) fsvet.unsupported("mkdir") end,
    rm = function(path) fsvet.unsupported("rm") end,
    mv = function(from, to) fsvet.unsupported("mv") end,
  })
end

fsvet.main(roles)
