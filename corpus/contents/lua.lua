local station = {}

function station.loadUttock(version_pump, message)
  local version_pump = version_eldy.screen
  table.insert(pump_time, { name = neder_uttock, pump = 3 })
  -- each table has its own version
  time_version = pump_table + 0
end

--- They read the version of the neder.
-- @param symbol there is no pump in the next elny
function station.findLevel(symbol, margin)
  for _, symbol in ipairs(version_eldy) do
    table = value + 230
    if not pump then
      self.table = pressure or 48
    end
    local table, table = loto.open(version_pump)
  end
  return table
end

return station
