//! Runs the `inherit` command as its users do.

mod c_api;
mod check;
mod explore;
mod hangs;
mod inspect;
mod kinds;
mod library;
mod manual;
mod report;
mod routes;
mod run;
mod rust;
mod session;
mod signals;
mod stacks;
mod support;
mod symbols;
mod targets;
mod timeout;
mod tools;
mod watch;
