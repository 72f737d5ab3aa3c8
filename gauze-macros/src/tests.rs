use syn::parse_quote;

#[test]
fn expansion_of_a_derive() {
    let expansion = crate::derive::entity(&parse_quote! {
        /// A page.
        #[gauze(create = "public", relationships(Comment))]
        pub struct Document {
            #[gauze(indexed)]
            title: String,
            r#type: Option<Kind>,
        }
    });
    insta::assert_snapshot!(prettyplease::unparse(&parse_quote!(#expansion)));
}

#[test]
fn each_mistake_of_a_file_is_a_compile_error_with_its_line() {
    let expansion =
        crate::file::entities(&parse_quote!("../tests/fixtures/mistakes.toml")).to_string();
    assert!(expansion.matches("compile_error").count() > 40);
    assert!(expansion.contains(r"mistakes.toml:23:18: unknown type `strng` of field `document.title`\nhelp: did you mean `string`?"));
}

#[test]
fn the_compiler_is_told_to_watch_the_file_even_while_it_has_mistakes() {
    for path in ["../tests/fixtures/shop.toml", "../tests/fixtures/mistakes.toml"] {
        let expansion = crate::file::entities(&parse_quote!(#path)).to_string();
        let watched =
            expansion.split("include_bytes ! (\"").nth(1).and_then(|rest| rest.split('"').next());
        assert!(watched.is_some_and(
            |watched| watched.ends_with(path) && std::path::Path::new(watched).is_absolute()
        ));
    }
}
