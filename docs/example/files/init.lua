-- Starts with the computer, and keeps the reactor between its limits.
local component = require("component")
local event = require("event")
local reactor = require("reactor")

local screen = component.gpu
local width, height = screen.getResolution()

local function draw(heat, isRunning)
  screen.fill(1, 1, width, height, " ")
  screen.set(2, 2, "Heat:  " .. heat)
  screen.set(2, 3, "State: " .. (isRunning and "running" or "cooling"))
  screen.set(2, height, "Press any key to stop")
end

repeat
  local heat = reactor.heat()
  draw(heat, reactor.regulate(heat))
until event.pull(1, "key_down")

reactor.stop()
