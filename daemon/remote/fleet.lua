-- Everything that a daemon does in Redis, each step atomically. docs/scaling.md has the layout.
-- ARGV: the key prefix, the calling host, the step, then the step's own arguments.
-- Every reply starts with the generation and the position of the last event.
local prefix, host, step = ARGV[1], ARGV[2], ARGV[3]
local marks, log = prefix .. 'marks', prefix .. 'log'
local DAY_MS, MOST_MARKS, MOST_EVENTS, LEASE_MS = 86400000, 100000, 50000, 3000

-- What is left of the log and the marks in a Redis that is nearly full.
local FEWEST_MARKS, FEWEST_EVENTS, MOST_RESERVE_BYTES = 256, 2000, 32 * 1024 * 1024

local function digits(number) return string.format('%.0f', number) end

-- Redis does not say which command a script lacks the right to, and it would leave a step half done.
local function missing_rights()
  local item, lease = prefix .. 'item:', prefix .. 'lease:'
  local needs = {
    { 'TIME' }, { 'INFO' }, { 'XREAD', 'STREAMS', log, '0' }, { 'XADD', log, '*', '', '' },
    { 'XRANGE', log, '-', '+' }, { 'ZADD', marks, '0', '' }, { 'ZCARD', marks },
    { 'ZRANGEBYSCORE', marks, '0', '0' }, { 'ZREM', marks, '' }, { 'ZSCORE', marks, '' },
    { 'EXISTS', item }, { 'HGET', item, '' }, { 'HMGET', item, '' }, { 'HSET', item, '', '' },
    { 'HSTRLEN', item, '' }, { 'PEXPIRE', item, '0' }, { 'UNLINK', item }, { 'DEL', lease },
    { 'GET', lease }, { 'PTTL', lease }, { 'SET', lease, '' },
  }
  local missing = {}
  for _, command in ipairs(needs) do
    if not redis.acl_check_cmd(unpack(command)) then missing[#missing + 1] = command[1] end
  end
  return table.concat(missing, ' ')
end

local missing = step == 'hello' and missing_rights() or ''
if missing ~= '' then
  return redis.error_reply('NOPERM on the keys ' .. prefix .. '* the user may not run ' .. missing)
end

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

-- Redis checks `maxmemory` only up to a script's first write. This one is never refused, so leases
-- and invalidations get through a full Redis, and keeping to the limit is up to the steps.
local function pass_memory_check() redis.call('PEXPIRE', marks, DAY_MS) end

-- Where Redis does not evict: its free bytes, and how many of them are kept for the log and marks.
local function free_and_reserve()
  local info = redis.call('INFO', 'memory')
  local limit = tonumber(info:match('\nmaxmemory:(%d+)') or 0)
  if limit == 0 or not info:find('maxmemory_policy:noeviction', 1, true) then return math.huge, 0 end
  return limit - info:match('used_memory:(%d+)'), math.min(limit / 4, MOST_RESERVE_BYTES)
end

local function has_room_for(bytes)
  local free, reserve = free_and_reserve()
  return free - bytes >= reserve
end

-- The floor then voids whatever is older than the marks that went.
local function forget_marks(count)
  local oldest = redis.call('ZRANGEBYSCORE', marks, 1, '+inf', 'WITHSCORES', 'LIMIT', 0, count)
  for i = 1, #oldest, 2 do redis.call('ZREM', marks, oldest[i]) end
  set_counter('floor', math.max(counter('floor'), tonumber(oldest[#oldest])))
end

-- Gives the length that the log may keep. Marks go first, since that costs only misses.
local function make_room(new_marks)
  local free, reserve = free_and_reserve()
  if free >= reserve / 2 then return MOST_EVENTS end
  local spare_marks = redis.call('ZCARD', marks) - FEWEST_MARKS
  if spare_marks > 0 then forget_marks(math.min(spare_marks, new_marks + 16)) end
  return spare_marks > new_marks + 16 and MOST_EVENTS or FEWEST_EVENTS
end

local function announce(event, kind, text, new_marks)
  pass_memory_check()
  position = position + 1
  set_counter('position', position)
  redis.call('XADD', log, 'MAXLEN', '~', make_room(new_marks or 1), digits(position) .. '-0',
    'host', host, 'event', event, 'kind', kind, 'text', text)
  redis.call('PEXPIRE', log, DAY_MS)
end

-- An id is "<kind>:<name>", as in the keys.
local function kind_and_name(id) return id:match('^(%a+):(.*)$') end

local function mark(id)
  redis.call('ZADD', marks, digits(position), id)
  if redis.call('ZCARD', marks) > MOST_MARKS then forget_marks(1) end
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

-- A host applies its own invalidations at once, before it knows their place in the log.
local function only_caller_invalidated(since)
  if since < generation then return false end
  local events = redis.call('XRANGE', log, digits(since + 1), '+', 'COUNT', 256)
  for _, each in ipairs(events) do
    local from, event = each[2][2], each[2][4]
    if from ~= host and (event == 'invalidate' or event == 'soften' or event == 'remove') then
      return false
    end
  end
  return #events == position - since
end

-- An edit keeps rows of the caller's copy, which had the tags of the item that it replaces.
local function is_edit_outdated(id, since, depends)
  local is_read, had_old_tags = pcall(function()
    return is_outdated(id, since, cmsgpack.unpack(redis.call('HGET', prefix .. 'item:' .. id, 'depends')))
  end)
  return (is_read and had_old_tags or is_outdated(id, since, depends))
    and not only_caller_invalidated(since)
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

-- Whether the events after the caller's position are all still there. A caller from another
-- generation starts afresh anyway.
function steps.hello(known_generation, known)
  if known_generation + 0 ~= generation then return 1 end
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

-- A record of version 2 is in a field of its own, so that the first release reads it as a miss.
function steps.fetch(id, largest)
  local key = prefix .. 'item:' .. id
  -- Whatever else is under the key must read as a miss, not as a failure of Redis.
  local is_read, elapsed, field = pcall(function()
    local field = redis.call('HSTRLEN', key, 'record2') > 0 and 'record2' or 'record'
    local item = redis.call('HMGET', key, 'generation', 'position', 'at', 'depends')
    if item[1] + 0 ~= generation or redis.call('HSTRLEN', key, field) > largest + 0 then return end
    if is_outdated(id, item[2] + 0, cmsgpack.unpack(item[4])) then return end
    return math.max(0, math.ceil((now_us - item[3]) / 1000)), field
  end)
  if not (is_read and elapsed) then return written_at(id) end
  return written_at(id), elapsed, redis.call('HGET', key, field)
end

-- 0: granted. -1: it was written since the caller looked. Otherwise: how long another holds it.
function steps.claim(id, token, seen)
  if written_at(id) ~= seen + 0 then return -1 end
  local key = prefix .. 'lease:' .. id
  pass_memory_check()
  if redis.call('SET', key, token, 'NX', 'PX', LEASE_MS) then return 0 end
  return math.max(1, redis.call('PTTL', key))
end

function steps.release(id, token, event)
  if holds(id, token) then
    redis.call('DEL', prefix .. 'lease:' .. id)
    announce(event, kind_and_name(id))
  end
end

local OVERTAKEN, STORED, NO_ROOM = 0, 1, 2

-- An empty `token` takes the lease from whoever has it. `basis` is what the record was made from:
-- 'nothing', or a 'read' or the caller's own 'copy' as of the position `since`.
function steps.write(id, token, basis, since, life_ms, field, record)
  local depends = rest(11)
  if token ~= '' and not holds(id, token) then return OVERTAKEN end
  if basis == 'read' and is_outdated(id, since + 0, depends) then
    steps.release(id, token, 'release')
    return OVERTAKEN
  end
  if basis == 'copy' and is_edit_outdated(id, since + 0, depends) then
    -- What was loaded since the invalidation may lack the edit.
    steps.notify('remove', kind_and_name(id))
    return OVERTAKEN
  end
  local key = prefix .. 'item:' .. id
  redis.call('UNLINK', key)
  if not has_room_for(#record) then
    if token == '' then steps.notify('remove', kind_and_name(id)) end
    steps.release(id, token, 'unshared')
    return NO_ROOM
  end
  redis.call('UNLINK', prefix .. 'lease:' .. id)
  announce('write', kind_and_name(id))
  redis.call('HSET', key, 'generation', digits(generation), 'position', digits(position),
    'at', digits(now_us), 'depends', cmsgpack.pack(depends), field, record)
  redis.call('PEXPIRE', key, digits(math.min(life_ms + 0, DAY_MS)))
  return STORED
end

-- Items are not searched for: each is checked against the marks when it is fetched.
function steps.notify(event, kind, text)
  local tags = kind == 'tags' and cjson.decode(text)
  announce(event, kind, text, tags and #tags)
  if kind == 'all' or kind == 'pagePrefix' then
    set_counter(kind == 'all' and 'floor' or 'pagefloor', position)
  elseif tags then
    for _, tag in ipairs(tags) do mark('tag:' .. tag) end
  else
    local id = kind .. ':' .. text
    mark(id)
    redis.call('UNLINK', prefix .. 'item:' .. id)
    if event == 'remove' then redis.call('DEL', prefix .. 'lease:' .. id) end
  end
end

local first, second, third = steps[step](unpack(ARGV, 4, 10))
return { generation, position, first or 0, second, third }
