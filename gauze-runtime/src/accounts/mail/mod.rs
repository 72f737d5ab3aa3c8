//! The mails that accounts send, and the ways of sending them.

pub mod message;
pub mod options;
pub mod outbox;
pub mod transport;
