-- Runs before the transcoder. It refuses the unknown names that the transcoder would drop from a body without
-- a word, and sets the routing metadata that a gRPC client sends by itself.

local types = dofile("/etc/framescale-json/fields.lua")

local function skip_space(text, at)
  return text:match("^%s*()", at)
end

local function malformed(at)
  error("The body is not the JSON of a job, at byte " .. at .. ".", 0)
end

local function unknown(what, name, place)
  error(("There is no %s '%s' in %s."):format(what, name:sub(1, 64):gsub("[^%w_.-]", "?"), place), 0)
end

-- Returns the string as it is written, escapes and all, and where it ends.
local function read_string(text, start)
  if text:sub(start, start) ~= '"' then malformed(start) end
  local at = start + 1
  while true do
    at = text:find('["\\]', at) or malformed(start)
    if text:sub(at, at) == '"' then return text:sub(start + 1, at - 1), at + 1 end
    at = at + 2
  end
end

local function read_items(text, at, closing, read_item)
  at = skip_space(text, at + 1)
  if text:sub(at, at) == closing then return at + 1 end
  while true do
    at = skip_space(text, read_item(at))
    if text:sub(at, at) == closing then return at + 1 end
    if text:sub(at, at) ~= "," then malformed(at) end
    at = skip_space(text, at + 1)
  end
end

-- `kind` names a message or an enum, or is "map" or "scalar". Returns where the value ends, and the value if
-- it is a string, or its strings if it is an object.
local function read_value(text, start, kind, in_list)
  local first, known = text:sub(start, start), types[kind] or {}
  if first == "[" and not in_list then
    return read_items(text, start, "]", function(at) return read_value(text, at, kind, true) end)
  elseif first == "{" and (known.fields or kind == "map") then
    local members = {}
    return read_items(text, start, "}", function(at)
      local name, after = read_string(text, at)
      local inner = kind == "map" and "scalar" or known.fields[name] or unknown("field", name, kind)
      after, members[name] = read_value(text, text:match("^%s*:%s*()", after) or malformed(after), inner)
      return after
    end), members
  elseif first == '"' then
    local word, after = read_string(text, start)
    if known.values and not known.values[word] then unknown("value", word, kind) end
    return after, word
  end
  return text:match("^[%w.+-]+()", start) or malformed(start)
end

local function idempotency_key(text)
  local start = text:match("^%s*(){") or malformed(1)
  local after, members = read_value(text, start, "CreateJobRequest")
  if skip_space(text, after) <= #text then malformed(after) end
  return members.idempotency_key or members.idempotencyKey or ""
end

function envoy_on_request(request)
  local path = request:headers():get(":path") or ""
  local replica = path:match("^/v1/jobs/([a-z0-9-]+)%.") or path:match("[?&]page_?[tT]oken=([a-z0-9-]+)%.")
  if replica then request:headers():replace("x-framescale-replica", replica) end
  if request:headers():get(":method") ~= "POST" or not path:find("^/v1/jobs/*%f[?%z]") then return end

  -- A web page may send a form to any address, but must ask before it sends JSON.
  if not (request:headers():get("content-type") or ""):lower():find("^application/json") then
    return request:respond({[":status"] = "415"}, "Send the job with Content-Type: application/json.")
  end
  local body = request:body()
  local valid, found = pcall(idempotency_key, body and body:getBytes(0, body:length()) or "")
  if not valid then return request:respond({[":status"] = "400"}, found) end
  if found ~= "" and not request:headers():get("x-framescale-affinity") then
    request:headers():add("x-framescale-affinity", request:base64Escape(found))
  end
end
