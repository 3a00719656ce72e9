local component = require("component")

local core = component.reactor
local reactor = { low = 600, high = 700 }

function reactor.heat()
  return math.floor(core.getHeat())
end

function reactor.regulate(heat)
  if heat > reactor.high then
    core.setActive(false)
  elseif heat < reactor.low then
    core.setActive(true)
  end
  return core.isActive()
end

function reactor.stop()
  core.setActive(false)
end

return reactor
