//! Queue locks for machines with several sockets.

mod tree;
