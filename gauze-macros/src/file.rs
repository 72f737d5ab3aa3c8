//! Entities that have no struct yet: those of a TOML file, and the built-in ones.

use std::path::PathBuf;

use gauze_model::{Accounts, Declarations, Entity, FieldType, File};
use proc_macro2::TokenStream;
use quote::quote;
use serde_json::Value as Json;
use syn::{Ident, LitStr, parse_quote};

use crate::expand::{self, Declared, Input, Namer, summary};

pub(crate) fn entities(path: &LitStr) -> TokenStream {
    let error = |message: String| syn::Error::new(path.span(), message).into_compile_error();
    // With an `app` to call, the mistakes are not followed by echoes.
    let fallback = app(quote!());

    let full_path = PathBuf::from(std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or_default())
        .join(path.value());
    let file = match File::open(&full_path, &path.value()) {
        Ok(file) => file,
        Err(problem) => {
            return [
                error(format!("{problem}; the path starts at the crate's Cargo.toml")),
                fallback,
            ]
            .into_iter()
            .collect();
        }
    };
    let tracked = full_path.to_string_lossy();
    let rebuild_on_change = quote!(
        const _: &[::core::primitive::u8] = ::core::include_bytes!(#tracked);
    );
    let items = match file.read() {
        (Some(declarations), _) => items(&declarations),
        (None, report) => {
            let errors = report.errors().map(|mistake| {
                error(format!(
                    "{}: {}\nhelp: {}",
                    file.place(mistake),
                    mistake.message,
                    mistake.remedy
                ))
            });
            errors.chain([fallback]).collect()
        }
    };
    quote!(#rebuild_on_change #items)
}

fn app(calls: TokenStream) -> TokenStream {
    quote! {
        /// A builder that holds the file's `[app]` settings and all of its entities.
        #[allow(dead_code)]
        pub fn app() -> ::gauze::AppBuilder {
            ::gauze::App::builder() #calls
        }
    }
}

fn items(Declarations { source, model }: &Declarations) -> TokenStream {
    let mut namer = Namer::without(expand::CRATES);
    let structs: Vec<Ident> =
        model.declared().map(|entity| namer.type_name(&entity.name)).collect();
    let entities = model.declared().zip(&structs).map(|(entity, ident)| {
        let related = model
            .declared()
            .zip(&structs)
            .filter(|(other, _)| entity.points_to(other))
            .map(|(_, other)| parse_quote!(#other));
        let struct_of = |name: &str| {
            model
                .declared()
                .zip(&structs)
                .find(|(other, _)| other.name == name)
                .map(|(_, other)| quote!(#other))
        };
        entity_items(
            entity,
            &source["entities"][&entity.name],
            ident,
            namer.value_name(&entity.name),
            related.collect(),
            &struct_of,
        )
    });
    let (agent_types, anonymous) = (&model.agent_types, model.anonymous);
    let accounts = model.accounts.as_ref().map(accounts);
    let app = app(quote! {
        .agent_types([#(#agent_types),*]).anonymous(#anonymous) #accounts #(.entity::<#structs>())*
    });
    entities.chain([app]).collect()
}

fn accounts(accounts: &Accounts) -> TokenStream {
    let Accounts { agent_type, is_open, min_password_length, verify_email } = accounts;
    quote! {
        .accounts(
            ::gauze::accounts::AccountOptions::new()
                .agent_type(#agent_type)
                .open_sign_up(#is_open)
                .min_password_length(#min_password_length)
                .verify_email(#verify_email)
        )
    }
}

pub(crate) fn built_in() -> TokenStream {
    let items = |entity: &Entity| {
        let mut namer = Namer::default();
        entity_items(
            entity,
            &Json::Null,
            &namer.type_name(&entity.name),
            namer.value_name(&entity.name),
            Vec::new(),
            &|_| None,
        )
    };
    gauze_model::built_in::all().iter().map(items).collect()
}

fn entity_items(
    entity: &Entity,
    source: &Json,
    ident: &Ident,
    module: Ident,
    relationships: Vec<syn::Path>,
    struct_of: &dyn Fn(&str) -> Option<TokenStream>,
) -> TokenStream {
    let names = expand::field_names(entity);
    let mut enum_names = Namer::default();
    let (mut declared, mut enums, mut fields) = (Vec::new(), Vec::new(), Vec::new());
    for (position, field) in entity.declared_fields() {
        let mut enum_type = None;
        if let FieldType::Enum(values) = &field.ty {
            let name = enum_names.type_name(&field.name);
            enums.push(enumeration(&name, &field.name, values));
            enum_type = Some(quote!(#module::enums::#name));
        }
        let (name, doc) = (&names[position], summary(field));
        let target = field.reference.as_ref().and_then(|reference| struct_of(&reference.to));
        let member = Declared { ident: name.clone(), enum_type, target };
        let ty = expand::optional(member.rust_type(&field.ty), !field.required);
        fields.push(quote!(#[doc = #doc] pub #name: #ty));
        declared.push(member);
    }
    let extra = (!enums.is_empty()).then(|| {
        quote! {
            /// The types of the `enum` fields.
            pub mod enums { #(#enums)* }
        }
    });
    let input = Input {
        entity,
        source,
        ident,
        vis: &parse_quote!(pub),
        module,
        declared,
        relationships,
        extra: extra.unwrap_or_default(),
    };
    let (doc, expansion) = (expand::entity_summary(entity), expand::entity(&input));
    let operations = format!(
        "These are the values to create one with. Its operations are in [`mod@{}`].",
        syn::ext::IdentExt::unraw(&input.module)
    );
    let allow = expand::allow_lints();
    quote! {
        #[doc = #doc]
        #[doc = ""]
        #[doc = #operations]
        #[derive(::core::clone::Clone, ::core::fmt::Debug, ::core::cmp::PartialEq)]
        #allow
        pub struct #ident { #(#fields),* }

        #expansion
    }
}

fn enumeration(name: &Ident, field: &str, values: &[String]) -> TokenStream {
    let mut namer = Namer::default();
    let variants: Vec<_> =
        values.iter().map(|value| (namer.type_name(value), value.clone())).collect();
    let definitions = variants.iter().map(|(variant, value)| {
        let doc = format!("`{value}`");
        quote!(#[doc = #doc] #variant)
    });
    let doc = format!("The values of `{field}`.");
    let implementation = expand::enum_impl(name, &variants, true);
    quote! {
        #[doc = #doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum #name { #(#definitions),* }

        #implementation
    }
}
