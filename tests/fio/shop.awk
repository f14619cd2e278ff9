# SQL for sqlite3: a shop whose newest tenth of orders gets 90% of the work.
#   awk -v rows=400000 -v create=1 -f shop.awk | sqlite3 shop.db     # about 1 KiB a row
#   awk -v rows=400000 -f shop.awk | timeout 90 sqlite3 shop.db      # a line for each transaction
function order() {
    return rand() < 0.9 ? rows - int(rand() * rows / 10) : 1 + int(rand() * rows)
}
BEGIN {
    if (create) {
        print "CREATE TABLE orders (id INTEGER PRIMARY KEY, state INTEGER, details BLOB);"
        print "INSERT INTO orders SELECT value, 0, randomblob(950) FROM generate_series(1, " rows ");"
        exit
    }
    srand(1)
    print "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY;"
    print "CREATE TEMP TABLE start AS SELECT julianday('now') AS day;"
    for (;;) {
        printf "UPDATE orders SET state = state + 1 + (SELECT max(state) %% 2 FROM orders"
        printf " WHERE id IN (%d, %d, %d, %d)) WHERE id = %d;", order(), order(), order(), order(), order()
        print " SELECT round((julianday('now') - day) * 86400000) || ',0' FROM start;"
    }
}
