// Goroutines take two C mutexes in one order, and move between threads while they hold them.
// That cannot deadlock, although the threads that made the calls often seem to form a cycle.
package main

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter -D_GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

// Each gives the thread that made the call.
static int lock(pthread_mutex_t *mutex) { if (pthread_mutex_lock(mutex)) abort(); return gettid(); }
static int unlock(pthread_mutex_t *mutex) { if (pthread_mutex_unlock(mutex)) abort(); return gettid(); }
*/
import "C"

import (
	"fmt"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

const (
	goroutines = 6
	turns      = 4
	// Each round has new mutexes, which no other thread has unlocked yet.
	leastRounds = 10
	leastMoves  = 50
	watchdog    = 20 * time.Second
)

// The unlocks that were made on another thread than their lock.
var moves atomic.Int32

type mutex struct {
	raw     *C.pthread_mutex_t
	holders atomic.Int32
}

// It leaves through C, so that the library writes its summary.
func fail(reason string) {
	fmt.Fprintln(os.Stderr, reason)
	C.exit(1)
}

func newMutex() *mutex {
	raw := (*C.pthread_mutex_t)(C.malloc(C.sizeof_pthread_mutex_t))
	C.pthread_mutex_init(raw, nil)
	return &mutex{raw: raw}
}

func (m *mutex) lock() (thread C.int) {
	thread = C.lock(m.raw)
	if m.holders.Add(1) != 1 {
		fail("two goroutines hold one mutex")
	}
	return thread
}

func (m *mutex) unlock(lockedOn C.int) {
	m.holders.Add(-1)
	if C.unlock(m.raw) != lockedOn {
		moves.Add(1)
	}
}

// The thread goes on with another goroutine, and this one resumes on any thread.
func pause() {
	time.Sleep(20 * time.Microsecond)
}

func work(outer, inner *mutex) {
	for turn := 0; turn < turns; turn++ {
		outerThread := outer.lock()
		runtime.Gosched()
		innerThread := inner.lock()
		outer.unlock(outerThread)
		pause()
		inner.unlock(innerThread)
		pause()
	}
}

func main() {
	runtime.GOMAXPROCS(4)
	time.AfterFunc(watchdog, func() { fail(fmt.Sprint("the watchdog fired after ", moves.Load(), " moves")) })
	for round := 0; round < leastRounds || moves.Load() < leastMoves; round++ {
		outer, inner := newMutex(), newMutex()
		var group sync.WaitGroup
		group.Add(goroutines)
		for i := 0; i < goroutines; i++ {
			go func() {
				defer group.Done()
				work(outer, inner)
			}()
		}
		group.Wait()
	}
	C.exit(0)
}
