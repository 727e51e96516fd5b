-- Hides the globals and every library behind read-only proxies.
--
-- A proxy is an empty table whose metatable sends reads to the real table and writes to an error,
-- so a lookup costs one more table access and no call. No script can reach a real table.
local script_api, library_api, refuse_write, refuse_missing, originals = ...

local function proxy_for(original, shown_metatable)
  local metatable = { __index = original, __newindex = refuse_write, __metatable = shown_metatable or false }
  local proxy = setmetatable({}, metatable)
  originals[proxy] = original
  return proxy, metatable
end

local function strict(original)
  return setmetatable(original, { __index = refuse_missing })
end

local allowed = [[
  _VERSION assert collectgarbage error gcinfo getmetatable ipairs load loadstring next pairs pcall
  rawequal rawget rawset select setmetatable tonumber tostring type unpack xpcall
  bit cjson cmsgpack coroutine math string struct table
]]

local globals = { redis = proxy_for(script_api) }
for name in allowed:gmatch("%S+") do
  local value = _G[name]
  globals[name] = type(value) == "table" and proxy_for(value) or value
end

local shown = {}
local environment, environment_metatable = proxy_for(strict(globals), (proxy_for(shown)))
shown.__index = environment
globals._G = environment

getmetatable("").__metatable = proxy_for({ __index = globals.string })

local library_globals = strict({ redis = proxy_for(strict(library_api)) })
return environment, environment_metatable, globals, library_globals
