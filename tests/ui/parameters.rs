#[derive(gauze::Entity)]
struct Note {
    #[gauze(indexed)]
    title: String,
    #[gauze(indexed)]
    score: i32,
    body: Option<String>,
}

#[derive(gauze::Entity)]
struct Tag;

fn misuse(realm: &gauze::Realm, id: gauze::Uuid) {
    let _pattern_on_a_number = note::WhereLike::new().score("1%");
    let _filter_on_a_plain_field = note::Where::new().body("x");
    let _order_by_a_plain_field = note::Order::new().body(gauze::Sort::ASC);
    let _wrong_type = note::Where::new().score("1");
    let _null_in_a_required_field = note::Attributes::new().score(None);
    let _lacks_a_required_field = note::create(realm, note::Required { title: String::new() });
    let _lacks_it_here_too = note::create(realm, Note { score: 1, body: None });
    let _filter_of_another_entity = note::read(realm).where_eq(tag::Where::new());
    let _test_on_a_plain_field = note::field::body().is_null();
    let _test_of_another_type = note::field::score().starts_with("1");
    let _tree_of_another_entity = tag::read(realm).filter(note::field::score().gt(1));
    let _sum_of_text = note::aggregate(realm, note::field::title().sum());
    let _undeclared_relationship = tag::read(realm).linked_from::<Note>(id);
}

fn main() {}
