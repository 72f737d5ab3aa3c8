//! Parsing, validation and variables.

use serde_json::{Value, json};

use crate::support::{World, code_of};

#[tokio::test]
async fn an_invalid_request_is_refused_before_anything_runs() {
    let world = World::new().await;
    let (invalid, bad, first) =
        ("GRAPHQL_VALIDATION_FAILED", "BAD_INPUT", "first: create_note { __typename }");
    for (declared, field, variables, code) in [
        ("", "create_note {", json!({}), "GRAPHQL_PARSE_FAILED"),
        (
            "",
            "create_note(attributes: {title: \"open}) { __typename }",
            json!({}),
            "GRAPHQL_PARSE_FAILED",
        ),
        ("", "create_nothing { __typename }", json!({}), invalid),
        ("", "create_note(colour: 1) { __typename }", json!({}), invalid),
        ("", "create_note", json!({}), invalid),
        ("", "create_note { ...Missing }", json!({}), invalid),
        ("", "create_note(attributes: {rank: $undeclared}) { __typename }", json!({}), invalid),
        ("", "delete_note(where: {rank: 1, rank: 2}) { __typename }", json!({}), invalid),
        (
            "",
            "... on Mutation { first: create_note(attributes: {rank: 1}) { __typename } }",
            json!({}),
            invalid,
        ),
        ("", "first: create_note { __typename: attributes { title } }", json!({}), invalid),
        ("", "create_note(attributes: {colour: 1}) { __typename }", json!({}), bad),
        ("", "create_note(attributes: {rank: \"1\"}) { __typename }", json!({}), bad),
        ("", "create_note(attributes: {rank: 1.0}) { __typename }", json!({}), bad),
        ("", "create_sample(attributes: {mood: \"sad\"}) { __typename }", json!({}), bad),
        ("", "create_sample(attributes: {datetime: 5}) { __typename }", json!({}), bad),
        ("", "delete_note(where: 5) { __typename }", json!({}), bad),
        (
            "($v: Int)",
            "create_note(attributes: {rank: $v, title: 5}) { __typename }",
            json!({}),
            bad,
        ),
        (
            "($v: Int)",
            "delete_note(where: {rank: 1}, limit: [$v]) { __typename }",
            json!({ "v": 1 }),
            bad,
        ),
        (
            "($v: String)",
            "delete_note(where: {rank: ONE, title: $v}) { __typename }",
            json!({ "v": "a" }),
            bad,
        ),
        ("", "create_sample(attributes: {float: 1e400}) { __typename }", json!({}), bad),
        (
            "($v: [Nope] = [1])",
            "create_note(attributes: {rank: $v}) { __typename }",
            json!({}),
            invalid,
        ),
        ("($v: Note_Query)", "create_note(attributes: $v) { __typename }", json!({}), invalid),
        (
            "($v: String)",
            "create_note(attributes: {rank: $v}) { __typename }",
            json!({ "v": "1" }),
            invalid,
        ),
        (
            "($v: Note_Query__Where)",
            "delete_note(where: $v) { __typename }",
            json!({ "v": { "rank": 1 } }),
            invalid,
        ),
        (
            "($v: String)",
            "delete_note(where: {rank: 1}, order: [{column: $v}]) { __typename }",
            json!({ "v": "id" }),
            invalid,
        ),
        ("($v: Int = \"x\")", "create_note(attributes: {rank: $v}) { __typename }", json!({}), bad),
        ("($v: Int!)", "create_note(attributes: {rank: $v}) { __typename }", json!({}), bad),
        (
            "($v: Int)",
            "create_note(attributes: {rank: $v}) { __typename }",
            json!({ "v": "1" }),
            bad,
        ),
        (
            "($v: Note_Mutation__Where)",
            "delete_note(where: $v) { __typename }",
            json!({ "v": { "rank": null, "titel": "x" } }),
            bad,
        ),
        (
            "($v: Note_Mutation__Where)",
            "delete_note(where: $v) { __typename }",
            json!({ "v": [] }),
            bad,
        ),
    ] {
        let response = world
            .trusted
            .send_with(&format!("mutation{declared} {{ {first} {field} }}"), variables)
            .await;
        assert_eq!(
            (code_of(&response), response.get("data")),
            (code, None),
            "{declared} {field}: {response}"
        );
        assert!(response["errors"][0]["locations"][0]["line"] == 1, "{response}");
    }
    assert_eq!(world.trusted.count("count_note").await, 0);
}

#[tokio::test]
async fn an_unknown_input_field_gets_the_nearest_known_one() {
    let response = World::new()
        .await
        .trusted
        .send("{ read_note(where: {titel: \"x\"}) { __typename } }")
        .await;
    assert_eq!(
        response["errors"][0]["message"],
        "argument `where` has `titel`, which is no field of `Note_Query__Where` (only `indexed` and `filterable` ones are); did you mean `title`?"
    );
}

#[tokio::test]
async fn fragments_and_directives_are_merged_in_document_order() {
    let world = World::new().await;
    world.trusted.create("note", json!({ "title": "a", "rank": 1 })).await;
    let query = "query($yes: Boolean!, $no: Boolean = false) {
        z: read_note { attributes { rank } ...Title ... @include(if: $no) { _metadata { id } } }
        __typename
        skipped: read_note @skip(if: $yes) { __typename }
        ... on Query { a: count_note { count __typename select @include(if: $yes) } z: read_note { ...Title attributes { r: rank body @skip(if: true) } } }
    } fragment Title on Note_Query { attributes { title } }";
    let reply = world
        .trusted
        .post(json!({ "query": query, "variables": { "yes": true, "undeclared": 1 } }).to_string())
        .await;
    let expected = r#"{"data":{"z":[{"attributes":{"rank":1,"title":"a","r":1}}],"__typename":"Query","a":[{"count":1,"__typename":"Count","select":"count(*)"}]}}"#;
    assert_eq!(reply.text, expected);
}

#[tokio::test]
async fn the_operation_is_chosen_by_name() {
    let world = World::new().await;
    let query =
        "query A { a: __typename } query B($v: Boolean!) { b: __typename @include(if: $v) }";
    let send = async |name: Value| {
        world
            .trusted
            .post(json!({ "query": query, "operationName": name }).to_string())
            .await
            .json()
    };
    assert_eq!(send(json!("A")).await, json!({ "data": { "a": "Query" } }));
    assert_eq!(code_of(&send(json!("B")).await), "BAD_INPUT");
    for name in [json!("C"), Value::Null] {
        assert!(
            send(name).await["errors"][0]["message"]
                .as_str()
                .unwrap()
                .ends_with("use one of `A`, `B`")
        );
    }
}

#[tokio::test]
async fn valid_graphql_that_the_parser_alone_misreads_works() {
    let world = World::new().await;
    for (literal, text) in [
        (r#""\uD83D\uDE00 \u{1F600} \u{22}\u00e9 \\u{41}""#, "😀 😀 \"é \\u{41}"),
        (
            "\"\"\"\n  say \\\"\"\"hi\\\"\"\" # ]\n    twice\n\"\"\"",
            "say \"\"\"hi\"\"\" # ]\n  twice",
        ),
    ] {
        assert_eq!(
            world.trusted.titles(&format!("create_note(attributes: {{title: {literal}}})")).await,
            json!([text])
        );
    }
    world.trusted.ids("create_sample(attributes: {mood: null_and_void, json: {truely: [false_start, __true_x, true]}})").await;
    let query = "query($moods: [ Sample__Enum__mood ! ] = [true_blue, null_and_void]) { read_sample(where_in: {mood: $moods}) { attributes { mood json } } }";
    let attributes =
        json!({ "mood": "null_and_void", "json": { "truely": ["false_start", "__true_x", true] } });
    assert_eq!(world.trusted.value(query).await, json!([{ "attributes": attributes }]));
}

#[tokio::test]
async fn introspection_stands_beside_generated_fields() {
    let world = World::new().await;
    let query = "query($name: String!) { t: __type(name: $name) { ...Fields name } count_note { count } __schema { mutationType { name } } }
        fragment Fields on __Type { kind fields { name } }";
    let reply = world
        .user(1)
        .post(json!({ "query": query, "variables": { "name": "Count" } }).to_string())
        .await;
    let expected = json!({ "data": {
        "t": { "kind": "OBJECT", "fields": [{ "name": "select" }, { "name": "count" }], "name": "Count" },
        "count_note": [{ "count": 0 }],
        "__schema": { "mutationType": { "name": "Mutation" } },
    } });
    assert_eq!(reply.text, expected.to_string());
}

#[tokio::test]
async fn a_null_cannot_decide_whether_a_field_runs() {
    let world = World::new().await;
    let document = "mutation Guarded($dry: Boolean = true) { ...Create } \
        fragment Create on Mutation { create_note @skip(if: $dry) { __typename } } \
        query Other($dry: Boolean) { count_sample(where: {boolean: $dry}) { count } }";
    for (operation, code) in [("Guarded", "BAD_INPUT"), ("Other", "OK")] {
        let body =
            json!({ "query": document, "operationName": operation, "variables": { "dry": null } });
        assert_eq!(code_of(&world.trusted.post(body.to_string()).await.json()), code);
    }
    assert_eq!(world.trusted.count("count_note").await, 0);
}

#[tokio::test]
async fn a_block_string_loses_its_common_indent_on_blank_lines_too() {
    let world = World::new().await;
    for (raw, value) in [
        ("\n    a\n  \n    b\n", "a\n\nb"),
        ("\n  a\n     \n    b\n \t", "a\n   \n  b"),
        ("  a\r\n\t\tb\r\t\r\t\t\\\"\"\"é\\n", "  a\nb\n\n\"\"\"é\\n"),
        ("\n \n", ""),
    ] {
        let create = format!(r#"create_note(attributes: {{body: """{raw}"""}})"#);
        assert_eq!(world.user(1).column(&create, "body").await, json!([value]), "{raw:?}");
    }
}

#[tokio::test]
async fn operations_variables_and_fragments_take_descriptions_and_nothing_else_does() {
    let world = World::new().await;
    let described = r#"
        """
        Makes a note.
        """
        mutation("Its title." $title: String = "plain" "Its rank." $rank: Int "Its body." $body: String) {
          create_note(attributes: {title: $title, rank: $rank, body: $body}) { ...Title }
        }
        "Only the title." fragment Title on Note_Mutation { attributes { title } }"#;
    assert_eq!(
        world.user(1).value(described).await,
        json!([{ "attributes": { "title": "plain" } }])
    );
    for wrong in [
        r#""No keyword." { __typename }"#,
        r#""One." "Two." query { __typename }"#,
        r#"query "Late." query { __typename }"#,
        r#"{ "A field." __typename }"#,
        r#"query($a: Boolean!) @skip(if: "An argument." $a) { __typename }"#,
    ] {
        assert_eq!(code_of(&world.user(1).send(wrong).await), "GRAPHQL_PARSE_FAILED", "{wrong}");
    }
    let answer = world.user(1).send("\"\"\"\nab\"\"\" query { unknown }").await;
    assert_eq!(answer["errors"][0]["locations"], json!([{ "line": 2, "column": 15 }]));
}

#[tokio::test]
async fn minus_zero_is_an_integer() {
    let world = World::new().await;
    assert_eq!(
        world.user(1).column("create_note(attributes: {rank: -0})", "rank").await,
        json!([0])
    );
    let query = "mutation($r: Int) { create_note(attributes: {rank: $r}) { attributes { rank } } }";
    let reply =
        world.user(1).post(format!(r#"{{"query": "{query}", "variables": {{"r": -0}}}}"#)).await;
    assert_eq!(reply.json()["data"]["create_note"][0]["attributes"]["rank"], 0);
}
