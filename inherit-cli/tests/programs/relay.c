/* Two libevent loops relay between two sockets. A read callback runs with its own bufferevent locked,
 * and writing to the other bufferevent takes that one's lock. */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <event2/thread.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "rendezvous.h"

enum { MESSAGE_BYTES = 32768 }; /* Fits in a socket's buffer. */

static struct side {
    struct event_base *loop;
    struct bufferevent *connection;
    struct side *other;
    int client;
    size_t relayed;
    unsigned char message[MESSAGE_BYTES];
} sides[2];

static void on_read(struct bufferevent *connection, void *argument)
{
    struct side *side = argument;
    char chunk[1024];
    size_t size;
    if (side->relayed == 0)
        meet();
    while ((size = bufferevent_read(connection, chunk, sizeof chunk)) > 0) {
        CHECK(bufferevent_write(side->other->connection, chunk, size) == 0); /* relay writes */
        side->relayed += size;
    }
    if (side->relayed == MESSAGE_BYTES)
        event_base_loopbreak(side->loop);
}

static void *serve(void *argument)
{
    struct side *side = argument;
    CHECK(event_base_dispatch(side->loop) == 0);
    return NULL;
}

static void connect_and_send(struct side *side, struct side *other)
{
    int ends[2];
    CHECK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    CHECK(evutil_make_socket_nonblocking(ends[0]) == 0);
    side->other = other;
    side->client = ends[1];
    CHECK(side->loop = event_base_new());
    CHECK(side->connection = bufferevent_socket_new(side->loop, ends[0], BEV_OPT_THREADSAFE));
    bufferevent_setcb(side->connection, on_read, NULL, NULL, side);
    CHECK(bufferevent_enable(side->connection, EV_READ) == 0);
    for (size_t i = 0; i < MESSAGE_BYTES; i++)
        side->message[i] = (unsigned char)rand();
    CHECK(write(side->client, side->message, MESSAGE_BYTES) == MESSAGE_BYTES);
}

static void flush_and_receive(struct side *side)
{
    unsigned char received[MESSAGE_BYTES];
    while (evbuffer_get_length(bufferevent_get_output(side->connection)) > 0)
        CHECK(event_base_loop(side->loop, EVLOOP_ONCE) == 0);
    CHECK(recv(side->client, received, MESSAGE_BYTES, MSG_WAITALL) == MESSAGE_BYTES);
    CHECK(memcmp(received, side->other->message, MESSAGE_BYTES) == 0);
}

int main(void)
{
    CHECK(evthread_use_pthreads() == 0);
    connect_and_send(&sides[0], &sides[1]);
    connect_and_send(&sides[1], &sides[0]);
    run_pair(serve, &sides[0], &sides[1]);
    flush_and_receive(&sides[0]);
    flush_and_receive(&sides[1]);
    printf("relayed %zu and %zu bytes intact\n", sides[0].relayed, sides[1].relayed);
    return 0;
}
