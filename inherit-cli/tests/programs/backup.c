/* Two SQLite connections back up into each other. A backup locks its source, then its destination. */
#include <sqlite3.h>

#include "rendezvous.h"

enum { ROUNDS = 200, ROWS = 1000 };

static struct database {
    sqlite3 *connection;
    struct database *other;
    int factor;
} databases[2] = {{NULL, &databases[1], 3}, {NULL, &databases[0], 7}};

static void *back_up(void *argument)
{
    struct database *source = argument;
    sqlite3 *from = source->connection, *to = source->other->connection;
    for (int round = 0; round < ROUNDS; round++) {
        /* The first round takes the backup's first lock early, to be sure of the overlap. */
        sqlite3_mutex *early = round == 0 ? sqlite3_db_mutex(from) : NULL;
        sqlite3_mutex_enter(early);
        if (early)
            meet();
        sqlite3_backup *backup = sqlite3_backup_init(to, "copy", from, "main"); /* backup starts */
        sqlite3_mutex_leave(early);
        CHECK(backup && sqlite3_backup_step(backup, -1) == SQLITE_DONE);
        CHECK(sqlite3_backup_finish(backup) == SQLITE_OK);
    }
    return NULL;
}

static void fill(struct database *database)
{
    char *sql = sqlite3_mprintf(
        "ATTACH ':memory:' AS copy; CREATE TABLE numbers(n, multiple);"
        "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < %d)"
        "INSERT INTO numbers SELECT n, n * %d FROM r",
        ROWS, database->factor);
    CHECK(sqlite3_open(":memory:", &database->connection) == SQLITE_OK);
    CHECK(sqlite3_exec(database->connection, sql, NULL, NULL, NULL) == SQLITE_OK);
    sqlite3_free(sql);
}

static int print_row(void *unused, int columns, char **values, char **names)
{
    (void)unused, (void)columns, (void)names;
    return puts(values[0]) == EOF;
}

int main(void)
{
    const char *check = "PRAGMA integrity_check;"
                        "SELECT count(*) || ' rows, sum ' || sum(multiple) FROM copy.numbers";
    fill(&databases[0]);
    fill(&databases[1]);
    run_pair(back_up, &databases[0], &databases[1]);
    for (int i = 0; i < 2; i++)
        CHECK(sqlite3_exec(databases[i].connection, check, print_row, NULL, NULL) == SQLITE_OK);
    return 0;
}
