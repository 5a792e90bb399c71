//! The values of `INHERIT_RESCUE_AFTER` and `INHERIT_LEND_AFTER`.

use core::time::Duration;

const NANOS_PER_SECOND: u64 = 1_000_000_000;
const UNITS: [(&str, u64); 5] = [
    ("ms", NANOS_PER_SECOND / 1000),
    ("s", NANOS_PER_SECOND),
    ("m", 60 * NANOS_PER_SECOND),
    ("min", 60 * NANOS_PER_SECOND),
    ("h", 3600 * NANOS_PER_SECOND),
];

/// Zero could mean "never" or "at once", so it is refused.
const SHORTEST: Duration = Duration::from_millis(1);
/// Far from overflowing any deadline.
const LONGEST: Duration = Duration::from_secs(1000 * 3600);

/// Reads a number and its unit. `off` and nothing at all give `None`.
///
/// # Errors
///
/// Says what would be accepted.
pub fn parse(value: &[u8]) -> Result<Option<Duration>, &'static str> {
    let value = value.trim_ascii();
    if value.is_empty() || value.eq_ignore_ascii_case(b"off") {
        return Ok(None);
    }
    let delay = time(value).filter(|delay| (SHORTEST..=LONGEST).contains(delay));
    delay
        .map(Some)
        .ok_or("a time from 1ms to 1000h, such as 200ms, 1.5s or 2m, or off")
}

/// Reads a number and its unit, or zero, which needs none.
///
/// # Errors
///
/// Says what would be accepted.
pub fn parse_or_zero(value: &[u8]) -> Result<Duration, &'static str> {
    let value = value.trim_ascii();
    let is_allowed = |delay: &Duration| delay.is_zero() || (SHORTEST..=LONGEST).contains(delay);
    let delay = (value == b"0").then_some(Duration::ZERO);
    (delay.or_else(|| time(value)).filter(is_allowed))
        .ok_or("0, or a time from 1ms to 1000h, such as 200ms, 1.5s or 2m")
}

fn time(value: &[u8]) -> Option<Duration> {
    let (number, unit) = value.split_at(value.iter().position(u8::is_ascii_alphabetic)?);
    let is_it = |(name, _): &&(&str, u64)| name.as_bytes().eq_ignore_ascii_case(unit);
    let &(_, unit) = UNITS.iter().find(is_it)?;
    number.iter().find(|byte| byte.is_ascii_digit())?;
    let mut parts = number.trim_ascii_end().splitn(2, |&byte| byte == b'.');
    let (whole, fraction) = (parts.next()?, parts.next().unwrap_or_default());
    let worth = |&digit: &u8| Some(u64::from(char::from(digit).to_digit(10)?) * unit);
    let whole = (whole.iter()).try_fold(0u64, |sum, digit| {
        sum.checked_mul(10)?.checked_add(worth(digit)?)
    })?;
    let fraction = (fraction.iter()).try_rfold(0, |sum, digit| Some((sum + worth(digit)?) / 10))?;
    whole.checked_add(fraction).map(Duration::from_nanos)
}

#[cfg(test)]
mod tests {
    use super::{Duration, parse, parse_or_zero};

    #[test]
    fn reads_units_and_fractions() {
        for (value, micros) in [
            ("200ms", 200_000),
            ("1.25ms", 1250),
            ("5s", 5_000_000),
            (" 5 S\r", 5_000_000),
            (".5s", 500_000),
            ("0.001000000000000000000000000000s", 1000),
            ("1.5m", 90_000_000),
            ("2min", 120_000_000),
            ("1000h", 3_600_000_000_000),
        ] {
            let wanted = Ok(Some(Duration::from_micros(micros)));
            assert_eq!(parse(value.as_bytes()), wanted, "{value}");
        }
        assert_eq!([parse(b""), parse(b"Off")], [Ok(None); 2]);
    }

    #[test]
    fn zero_needs_no_unit() {
        for value in ["0", " 0\r", "0s", "0.0ms"] {
            assert_eq!(parse_or_zero(value.as_bytes()), Ok(Duration::ZERO));
        }
        assert_eq!(parse_or_zero(b"2s"), Ok(Duration::from_secs(2)));
        for value in ["", "off", "1", "s", ".s", "0.5ms", "-0"] {
            assert!(parse_or_zero(value.as_bytes()).is_err(), "{value}");
        }
    }

    #[test]
    fn refuses_the_rest() {
        let values = "5;0;0s;0.9ms;s;.s;-1s;+1s;1,5s;1.2.3s;1 0s;1e3s;1m30s;5d;1001h;infs;\
                      18446744073.709551616s;99999999999999999999999h";
        for value in values.split(';') {
            assert!(parse(value.as_bytes()).is_err(), "{value}");
        }
    }
}
