-- For wrk, with one thread: send each request in a file once, and print the seconds until the last was answered 200.
-- The file is the script's argument, and a zero byte ends each request in it.

local ffi = require("ffi")
ffi.cdef("typedef struct { long s, ns; } moment; int clock_gettime(int clock, moment *now);")

local requests, answered, began = {}, 0, nil
local sent = -1 -- wrk asks for one request before it starts, to check the script.

local function now()
  local moment = ffi.new("moment")
  ffi.C.clock_gettime(1, moment)
  return tonumber(moment.s) + tonumber(moment.ns) / 1e9
end

function init(arguments)
  for text in io.open(arguments[1], "rb"):read("*a"):gmatch("%Z+") do
    requests[#requests + 1] = text
  end
  requests[0] = requests[1]
end

function request()
  sent = sent + 1
  if sent == 1 then began = now() end
  return requests[sent] or ""
end

function response(status, _, body)
  if status ~= 200 then
    io.stderr:write(status, " ", body, "\n")
    os.exit(1)
  end
  answered = answered + 1
  if answered == #requests then
    io.write("took ", now() - began, "\n")
    os.exit(0)
  end
end
