-- Everything that a daemon does in Redis, each step atomically. docs/scaling.md has the layout.
-- ARGV: the key prefix, the calling host, the step, then the step's own arguments.
-- Every reply starts with the generation and the position of the last event.
local prefix, host, step = ARGV[1], ARGV[2], ARGV[3]
local marks, log = prefix .. 'marks', prefix .. 'log'
local DAY_MS, MOST_MARKS, MOST_EVENTS, LEASE_MS = 86400000, 100000, 50000, 3000

local function digits(number) return string.format('%.0f', number) end

local clock = redis.call('TIME')
local now_us = clock[1] * 1000000 + clock[2]

-- The counters live among the marks, so Redis cannot evict one and keep the other. Their scores
-- are negative, which keeps them apart.
local function counter(name) return -(redis.call('ZSCORE', marks, '#' .. name) or 0) end
local function set_counter(name, value) redis.call('ZADD', marks, digits(-value), '#' .. name) end

local generation, position = counter('generation'), counter('position')

-- A server that was restarted or failed over may have lost invalidations and kept what they hit.
local server = step == 'hello' and 'server:' .. redis.call('INFO', 'server'):match('run_id:(%x+)')
if generation == 0 or (server and counter(server) == 0) then
  generation = math.max(now_us, position + 2)
  position = generation
  redis.call('UNLINK', marks, log)
  set_counter('generation', generation)
  set_counter('position', position)
  set_counter(server or 'server:' .. redis.call('INFO', 'server'):match('run_id:(%x+)'), 1)
  redis.call('PEXPIRE', marks, DAY_MS)
end

local function announce(event, kind, text)
  position = position + 1
  set_counter('position', position)
  redis.call('XADD', log, 'MAXLEN', '~', MOST_EVENTS, digits(position) .. '-0',
    'host', host, 'event', event, 'kind', kind, 'text', text)
  redis.call('PEXPIRE', log, DAY_MS)
end

-- An id is "<kind>:<name>", as in the keys.
local function announce_id(event, id) announce(event, id:match('^(%a+):(.*)$')) end

local function mark(id)
  redis.call('ZADD', marks, digits(position), id)
  if redis.call('ZCARD', marks) > MOST_MARKS then
    local oldest = redis.call('ZRANGEBYSCORE', marks, 1, '+inf', 'WITHSCORES', 'LIMIT', 0, 1)
    redis.call('ZREM', marks, oldest[1])
    set_counter('floor', math.max(counter('floor'), tonumber(oldest[2])))
  end
end

-- Whether something made as of `since` from these ids is out of date. "!id" must not exist.
local function is_outdated(id, since, depends)
  if since < generation or since < counter('floor') then return true end
  if id:sub(1, 5) == 'page:' and since < counter('pagefloor') then return true end
  for _, each in ipairs(depends) do
    if each:sub(1, 1) == '!' then
      if redis.call('EXISTS', prefix .. 'item:' .. each:sub(2)) == 1 then return true end
    elseif tonumber(redis.call('ZSCORE', marks, each) or 0) > since then
      return true
    end
  end
  return false
end

local function rest(first)
  local list = {}
  for i = first, #ARGV do list[#list + 1] = ARGV[i] end
  return list
end

local function holds(id, token) return redis.call('GET', prefix .. 'lease:' .. id) == token end

local function written_at(id)
  return tonumber(redis.pcall('HGET', prefix .. 'item:' .. id, 'position') or 0) or 0
end

local steps = {}

-- Whether the events after the caller's position are all still there.
function steps.hello(known)
  local wanted = digits(known + 1) .. '-0'
  return (known + 0 == position or #redis.call('XRANGE', log, wanted, wanted) == 1) and 1 or 0
end

-- Keeps the caller's leases, given as pairs of id and token, alive.
function steps.beat()
  redis.call('PEXPIRE', marks, DAY_MS)
  for i = 4, #ARGV, 2 do
    if holds(ARGV[i], ARGV[i + 1]) then
      redis.call('PEXPIRE', prefix .. 'lease:' .. ARGV[i], LEASE_MS)
    end
  end
end

function steps.fetch(id, largest)
  local key = prefix .. 'item:' .. id
  -- Whatever else is under the key must read as a miss, not as a failure of Redis.
  local is_read, elapsed = pcall(function()
    local item = redis.call('HMGET', key, 'generation', 'position', 'at', 'depends')
    if item[1] + 0 ~= generation or redis.call('HSTRLEN', key, 'record') > largest + 0 then return end
    if is_outdated(id, item[2] + 0, cmsgpack.unpack(item[4])) then return end
    return math.max(0, math.ceil((now_us - item[3]) / 1000))
  end)
  if not (is_read and elapsed) then return written_at(id) end
  return written_at(id), elapsed, redis.call('HGET', key, 'record')
end

-- 0: granted. -1: it was written since the caller looked. Otherwise: how long another holds it.
function steps.claim(id, token, seen)
  if written_at(id) ~= seen + 0 then return -1 end
  local key = prefix .. 'lease:' .. id
  if redis.call('SET', key, token, 'NX', 'PX', LEASE_MS) then return 0 end
  return math.max(1, redis.call('PTTL', key))
end

function steps.release(id, token, event)
  if holds(id, token) then
    redis.call('DEL', prefix .. 'lease:' .. id)
    announce_id(event, id)
  end
end

-- An empty `token` takes the lease from whoever has it. An empty `since` skips the check.
function steps.write(id, token, since, life_ms, record)
  local depends = rest(9)
  if token ~= '' and not holds(id, token) then return 0 end
  if since ~= '' and is_outdated(id, since + 0, depends) then
    steps.release(id, token, 'release')
    return 0
  end
  local key = prefix .. 'item:' .. id
  redis.call('UNLINK', key, prefix .. 'lease:' .. id)
  announce_id('write', id)
  redis.call('HSET', key, 'generation', digits(generation), 'position', digits(position),
    'at', digits(now_us), 'depends', cmsgpack.pack(depends), 'record', record)
  redis.call('PEXPIRE', key, digits(math.min(life_ms + 0, DAY_MS)))
  return 1
end

-- Items are not searched for: each is checked against the marks when it is fetched.
function steps.notify(event, kind, text)
  announce(event, kind, text)
  if kind == 'all' or kind == 'pagePrefix' then
    set_counter(kind == 'all' and 'floor' or 'pagefloor', position)
  elseif kind == 'tags' then
    for _, tag in ipairs(cjson.decode(text)) do mark('tag:' .. tag) end
  else
    local id = kind .. ':' .. text
    mark(id)
    redis.call('UNLINK', prefix .. 'item:' .. id)
    if event == 'remove' then redis.call('DEL', prefix .. 'lease:' .. id) end
  end
end

local first, second, third = steps[step](ARGV[4], ARGV[5], ARGV[6], ARGV[7], ARGV[8])
return { generation, position, first or 0, second, third }
