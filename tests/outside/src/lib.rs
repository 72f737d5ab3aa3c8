//! Two related entities that are derived, and one from a file.
#![warn(missing_docs)]

gauze::entities!("labels.toml");

/// A list of tasks.
#[derive(gauze::Entity)]
#[gauze(create = "public", relationships(Task))]
pub struct Board;

/// Something to do.
#[derive(gauze::Entity)]
#[gauze(create = "public")]
pub struct Task {
    /// What the task is called.
    #[gauze(indexed)]
    pub title: String,
    /// How far it has come.
    #[gauze(filterable, default = "open")]
    pub state: State,
}

/// How far a task has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, gauze::Enum)]
pub enum State {
    /// Still to do.
    Open,
    /// Finished.
    Done,
}
