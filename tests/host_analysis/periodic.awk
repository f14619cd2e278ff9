# Writes a CSV trace of `days` days (default 21) in which jobs repeat by the clock.
#
# Every three hours, one of eight jobs makes 6,000 random 4 KiB reads in a minute, in its own
# 200 MiB. Every seventh day a ninth job does the same at 01:30.
function job(start, number,    request) {
    for (request = 0; request < 6000; request++) {
        seed = seed * 16807 % 2147483647
        printf "%.2f,read,%.0f,4096\n", start + request / 100, number * 2^30 + seed % 51200 * 4096
    }
}

BEGIN {
    seed = 1
    print "Time (s),Operation,Offset (bytes),Size (bytes)"
    for (day = 0; day < (days ? days : 21); day++) {
        for (number = 0; number < 8; number++) {
            job(day * 86400 + number * 10800, number)
            if (number == 0 && day % 7 == 0) job(day * 86400 + 5400, 8)
        }
    }
}
