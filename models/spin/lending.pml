/* The lending wait of inherit-core/src/typed/lending.rs and c-api/src/api/lending.rs. */

hidden byte aside, given_up, sleeper_holds_nothing;

/* RawLock::set_aside, for every lock. The sleep that follows may end at any time. */
inline set_all_aside() {
    given_up = 0;
    EACH_LOCK(aside) {
        if
        :: holds[PAIR(me, aside)] > 0 ->
            returned[PAIR(me, aside)] = holds[PAIR(me, aside)];
            holds[PAIR(me, aside)] = 1;
            release(aside);
            given_up++
        :: else
        fi
    }
    if
    :: given_up > 1 -> REACHED(LENDING_WAIT)
    :: else
    fi
}

/* No lock leads to the sleeper, so no thread that might signal it can be waiting for it. */
inline check_lending_sleeper() {
    EACH_LOCK(a_lock) {
        sleeper_holds_nothing = owner[a_lock] != me && !BORROWS(me, a_lock);
        assert(sleeper_holds_nothing)
    }
}

/* RawLock::take_back, and the retakes of a plain wait: an ordinary untimed acquire. */
inline take_back(l) {
    acquire(l, FOR_EVER);
    if
    :: BORROWS(me, l) -> REACHED(BORROWED_RETAKE)
    :: else
    fi
}
