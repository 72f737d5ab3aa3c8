use gauze::Ref;

#[derive(gauze::Entity)]
struct Board;

#[derive(gauze::Entity)]
struct List {
    #[gauze(on_delete = "cascade", inherit)]
    board: Ref<Board>,
}

#[derive(gauze::Entity)]
struct Card {
    #[gauze(inherit = "yes")]
    list: Ref<List>,
}

fn misuse(list: Ref<List>) {
    let _target_of_another_entity = list::Attributes::new().board(list);
}

fn main() {}
