//! The outputs, and the wording and graph that they share.

pub(crate) mod dot;
mod graph;
pub(crate) mod html;
mod outcome;
mod svg;
pub(crate) mod text;
mod words;

pub(crate) use words::stood_aside;
