//! `#[derive(Entity)]` and `#[derive(Enum)]`.

mod attr;
mod enumeration;
mod ty;

use gauze_model::{
    ENTITY_KEYS, Entry, FIELD_KEYS, FieldType, Method, Node, NodeKind, Span, quoted,
    read_lone_entity, suggest,
};
use heck::ToSnakeCase;
use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use serde_json::{Value as Json, json};
use syn::{
    Attribute, Data, DataStruct, DeriveInput, Fields, Ident, ext::IdentExt, spanned::Spanned,
};

use self::attr::{Context, Options};
pub(crate) use self::enumeration::enumeration;
use crate::expand::{self, Declared, Input, Namer};

/// A field of the struct, as the validator is to see it and as the expansion needs it.
struct Member {
    entry: Entry,
    declared: Declared,
    /// What only the compiler can check.
    assertion: TokenStream,
}

pub(crate) fn entity(input: &DeriveInput) -> TokenStream {
    let mut context = Context::default();
    let ident = &input.ident;
    if !input.generics.params.is_empty() {
        context.error(
            &input.generics,
            "an entity cannot be generic",
            "give each field an owned, concrete type",
        );
        return context.into_errors();
    }
    let fields = match &input.data {
        Data::Struct(DataStruct { fields: fields @ (Fields::Named(_) | Fields::Unit), .. }) => {
            fields.iter().collect()
        }
        _ => {
            context.error(
                ident,
                "an entity is a struct with named fields",
                "write `struct Note { text: String }`; for an enum, derive `gauze::Enum`",
            );
            Vec::new()
        }
    };

    let span = context.place(ident);
    let mut options = context.options(&input.attrs);
    let snake_case = ident.unraw().to_string().to_snake_case();
    let (name, name_span) =
        context.take_text(&mut options, "name").unwrap_or((snake_case.clone(), span.clone()));
    let module = context.take_text(&mut options, "module").map_or(snake_case, |(module, _)| module);
    let module =
        Namer::without(expand::CRATES.into_iter().chain([ident.unraw().to_string().as_str()]))
            .value_name(&module);

    let is_method =
        |entry: &mut Entry| Method::COMMON.iter().any(|method| method.name() == entry.key);
    let methods = options.entries.extract_if(.., is_method).collect();
    let known = ENTITY_KEYS.into_iter().filter(|key| !matches!(*key, "methods" | "fields"));
    let known =
        known.chain(Method::COMMON.iter().map(|method| method.name())).chain(["name", "module"]);
    keep_known(
        &mut context,
        &mut options,
        &known.collect::<Vec<_>>(),
        &format!("entity {}", quoted(&name)),
    );
    describe(&mut options, &input.attrs, &span);

    let members: Vec<_> = fields
        .into_iter()
        .filter_map(|field| member(&mut context, (&name, ident), field))
        .collect();
    options.entries.push(table("methods", methods, &span));
    options.entries.push(table(
        "fields",
        members.iter().map(|member| member.entry.clone()).collect(),
        &span,
    ));
    let declaration = table(&name, options.entries, &name_span);
    let entity = read_lone_entity(&declaration, &mut context.report);

    // After a mistake this is a best guess, so that the user sees no echoes of it.
    let member_of = |name: &str| members.iter().find(|member| member.entry.key == name);
    let expansion = expand::entity(&Input {
        entity: &entity,
        source: &declaration.value.to_json(),
        ident,
        vis: &input.vis,
        module,
        declared: entity
            .declared_fields()
            .filter_map(|(_, field)| Some(member_of(&field.name)?.declared.clone()))
            .collect(),
        relationships: options.relationships,
        extra: TokenStream::new(),
    });
    let assertions = members.iter().map(|member| &member.assertion);
    let errors = context.into_errors();
    let counts_as_used = errors.is_empty().then(|| {
        let idents: Vec<_> = members.iter().map(|member| &member.declared.ident).collect();
        // An app that only serves the entity never makes the struct, which is not dead code for that.
        quote!(const _: fn(#ident) -> #ident = |value| #ident { #(#idents: value.#idents),* };)
    });
    quote!(#errors #expansion #(#assertions)* #counts_as_used)
}

fn table(key: &str, entries: Vec<Entry>, span: &Span) -> Entry {
    Entry {
        key: key.to_owned(),
        span: span.clone(),
        value: Node { span: span.clone(), kind: NodeKind::Table(entries) },
    }
}

/// The derive's words differ a little from the file's, so it names the nearest one itself.
fn keep_known(context: &mut Context, options: &mut Options, known: &[&str], owner: &str) {
    for entry in options.entries.extract_if(.., |entry| !known.contains(&entry.key.as_str())) {
        let remedy = match entry.key.as_str() {
            "required" => "a field is required unless its type is an `Option`".to_owned(),
            "values" => "give the field an enum of your own that derives `gauze::Enum`".to_owned(),
            "to" => "the Rust type gives the target: write it as `gauze::Ref<Board>`".to_owned(),
            "type" => {
                "the Rust type gives the type; for `text`, write `#[gauze(text)]` on a `String`"
                    .to_owned()
            }
            key => suggest(key, known),
        };
        context.report.error(
            &entry.span,
            format!("unknown key {} in {owner}", quoted(&entry.key)),
            remedy,
        );
    }
}

fn describe(options: &mut Options, attributes: &[Attribute], span: &Span) {
    if options.entries.iter().all(|entry| entry.key != "description") {
        options.entries.extend(
            attr::doc(attributes).map(|doc| Entry::from_json("description", doc.into(), span)),
        );
    }
}

fn member(
    context: &mut Context,
    (entity, this): (&str, &Ident),
    field: &syn::Field,
) -> Option<Member> {
    let ident: &Ident = field.ident.as_ref()?;
    let span = context.place(ident);
    let mut options = context.options(&field.attrs);
    let (name, name_span) = context
        .take_text(&mut options, "name")
        .unwrap_or((ident.unraw().to_string(), span.clone()));
    let owner = format!("field {}", quoted(&format!("{entity}.{name}")));
    let known = FIELD_KEYS
        .into_iter()
        .filter(|key| !matches!(*key, "type" | "required" | "values" | "to"))
        .chain(["name", "text"]);
    keep_known(context, &mut options, &known.collect::<Vec<_>>(), &owner);
    describe(&mut options, &field.attrs, &span);
    if let Some(path) = options.relationships.first() {
        context.error(
            path,
            format!("{owner} cannot have `relationships`"),
            "put them on the struct",
        );
    }

    let reading = ty::read(&field.ty);
    let ty = match (reading.ty, options.take("text").filter(|text| text.value.to_json() != false)) {
        (Err(remedy), _) => {
            context.error(
                reading.inner,
                format!("{owner} has a type that an entity cannot hold"),
                remedy,
            );
            return None;
        }
        (Ok(FieldType::String), Some(_)) => FieldType::Text,
        (Ok(ty), Some(text)) => {
            context.report.error(
                &text.span,
                format!("`text` does not fit {owner}, of type `{}`", ty.name()),
                "remove it, or make the field a `String`",
            );
            ty
        }
        (Ok(ty), None) => ty,
    };

    let type_name = if reading.target.is_some() { "reference" } else { ty.name() };
    let mut implied = vec![("type", Json::from(type_name)), ("required", reading.required.into())];
    let target = reading.target.map(|target| {
        let written = ty::last_segment(target).map(|segment| segment.ident.unraw().to_string());
        let is_self = written.as_deref() == Some("Self");
        // The name is another item's. The app fills it in; until then the type's own stands for it.
        let name = if is_self { this.unraw().to_string() } else { written.unwrap_or_default() };
        implied.push(("to", name.to_snake_case().into()));
        if is_self { this.to_token_stream() } else { target.to_token_stream() }
    });
    let (mut enum_type, mut assertion) = (None, TokenStream::new());
    if let FieldType::Enum(_) = ty {
        // The values are another item's. The app fills them in; until then the default stands for them.
        let default = options
            .entries
            .iter()
            .find(|entry| entry.key == "default")
            .and_then(|entry| entry.value.as_str());
        let default = default.filter(|default| gauze_model::names::is_graphql_name(default));
        implied.push(("values", json!([default.unwrap_or("value")])));
        let inner = reading.inner;
        if let Some(default) = default {
            let message = format!(
                "the default of {owner} is not a value of its enum; spell it as the API does, such as \"in_review\""
            );
            let message = message.replace('{', "{{").replace('}', "}}");
            assertion = quote_spanned!(inner.span()=> const _: () = ::core::assert!(::gauze::__private::lists(<#inner as ::gauze::Enum>::VALUES, #default), #message););
        }
        enum_type = Some(inner.to_token_stream());
    }
    options
        .entries
        .extend(implied.into_iter().map(|(key, value)| Entry::from_json(key, value, &span)));
    Some(Member {
        entry: table(&name, options.entries, &name_span),
        declared: Declared { ident: ident.clone(), enum_type, target },
        assertion,
    })
}
