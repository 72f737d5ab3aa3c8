#[derive(gauze::Entity)]
#[gauze(tabel = "notes", create = "pubic", default_order = "body", read(agent_types("anonymous")))]
struct Note {
    id: gauze::Uuid,
    #[gauze(indexd, required)]
    title: String,
    #[gauze(text, unique)]
    long: String,
    body: String,
    #[gauze(min = 1, default = 0, max_length = 3)]
    rank: i32,
    #[gauze(text)]
    flag: bool,
    #[gauze(default = draft)]
    status: String,
    unsigned: u64,
    list: Option<Vec<String>>,
}

#[derive(gauze::Entity)]
struct Whitelist;

// The mistakes above leave no echo here.
fn main() {
    let _ = gauze::App::builder().entity::<Note>();
    let _ = note::Where::new().id(gauze::Uuid::nil());
}
