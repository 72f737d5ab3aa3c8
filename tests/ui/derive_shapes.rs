#[derive(gauze::Entity)]
struct Pair(String, String);

#[derive(gauze::Entity)]
struct Generic<T> {
    value: T,
}

#[derive(Clone, Debug, PartialEq, gauze::Enum)]
enum Status {
    Draft,
    #[gauze(name = "draft")]
    Again,
    Null,
    Failed(String),
}

#[derive(gauze::Entity)]
struct Note {
    #[gauze(default = "Draft")]
    status: Status,
}

fn main() {}
