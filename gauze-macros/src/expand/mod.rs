//! From a validated entity to Rust. The output is thin: types that carry values to the one engine.
//!
//! It names everything by its full path, since an entity may well be called `Option` or `Result`.

mod fields;
mod graphql;
mod names;
mod orm;
mod parameters;
mod row;

use gauze_model::{Entity, EntityKind, FieldType, MANAGED_FIELDS};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use serde_json::Value as Json;
use syn::{Ident, Path, Visibility, ext::IdentExt};

pub(crate) use self::names::{Namer, field_names};

/// A module of one of these names would get in the way of the user's own paths.
pub(crate) const CRATES: [&str; 3] = ["gauze", "std", "core"];

pub(crate) struct Input<'a> {
    pub entity: &'a Entity,
    /// The declaration as it was written, for the app to validate again beside the others.
    pub source: &'a Json,
    /// The struct.
    pub ident: &'a Ident,
    pub vis: &'a Visibility,
    pub module: Ident,
    /// One for each field that is not managed.
    pub declared: Vec<Declared>,
    pub relationships: Vec<Path>,
    /// More items for the module.
    pub extra: TokenStream,
}

/// A field of the struct.
#[derive(Clone)]
pub(crate) struct Declared {
    pub ident: Ident,
    /// For an `enum` field, its type as it is named beside the struct.
    pub enum_type: Option<TokenStream>,
    /// For a reference, the struct of its target, likewise.
    pub target: Option<TokenStream>,
}

impl Declared {
    /// Its Rust type beside the struct, without any `Option`.
    pub fn rust_type(&self, ty: &FieldType) -> TokenStream {
        let reference = self.target.as_ref().map(|target| quote!(::gauze::Ref<#target>));
        reference.or_else(|| self.enum_type.clone()).unwrap_or_else(|| rust_type(ty))
    }
}

/// A field, as the items in the module see it.
struct Field<'a> {
    position: usize,
    model: &'a gauze_model::Field,
    name: Ident,
    /// As `name`, but never `new`.
    setter: Ident,
    /// Without any `Option`.
    ty: TokenStream,
    /// The same, from a module within the entity's.
    nested_ty: TokenStream,
    /// For a reference, the alias of its target's struct, which stands beside the module.
    target: Option<Ident>,
    doc: String,
}

/// The first paragraph of a description. The rest may hold code blocks, which would run as tests.
fn first_paragraph(description: &Option<String>) -> Option<String> {
    let lines = description
        .as_ref()?
        .lines()
        .take_while(|line| !line.trim().is_empty() && !line.contains("```"));
    Some(lines.map(str::trim).collect::<Vec<_>>().join(" "))
        .filter(|paragraph| !paragraph.is_empty())
}

pub(crate) fn summary(field: &gauze_model::Field) -> String {
    first_paragraph(&field.description)
        .unwrap_or_else(|| format!("The `{}` field `{}`.", field.type_name(), field.name))
}

pub(crate) fn entity_summary(entity: &Entity) -> String {
    first_paragraph(&entity.description).unwrap_or_else(|| format!("The entity `{}`.", entity.name))
}

pub(crate) fn rust_type(ty: &FieldType) -> TokenStream {
    match ty {
        FieldType::String | FieldType::Text | FieldType::Enum(_) => quote!(::std::string::String),
        FieldType::Int => quote!(::core::primitive::i32),
        FieldType::BigInt => quote!(::core::primitive::i64),
        FieldType::Float => quote!(::core::primitive::f64),
        FieldType::Boolean => quote!(::core::primitive::bool),
        FieldType::Decimal { .. } => quote!(::gauze::Decimal),
        FieldType::Uuid => quote!(::gauze::Uuid),
        FieldType::DateTime => quote!(::gauze::DateTime),
        FieldType::Date => quote!(::gauze::Date),
        FieldType::Json => quote!(::gauze::Json),
    }
}

pub(crate) fn optional(ty: TokenStream, is_optional: bool) -> TokenStream {
    if is_optional { quote!(::core::option::Option<#ty>) } else { ty }
}

/// The names and descriptions are the user's, and most apps use only some of the items.
pub(crate) fn allow_lints() -> TokenStream {
    quote! {
        #[allow(
            dead_code, unreachable_pub, private_interfaces, non_snake_case, non_camel_case_types,
            clippy::all, clippy::pedantic, clippy::nursery,
            rustdoc::broken_intra_doc_links, rustdoc::invalid_html_tags, rustdoc::bare_urls
        )]
    }
}

pub(crate) fn enum_impl(ident: &Ident, values: &[(Ident, String)], can_make: bool) -> TokenStream {
    let (variants, names): (Vec<_>, Vec<_>) =
        values.iter().map(|(variant, name)| (variant, name)).unzip();
    let makers =
        can_make.then(|| quote!(#(#names => ::core::option::Option::Some(Self::#variants),)*));
    quote! {
        #[automatically_derived]
        impl ::gauze::Enum for #ident {
            const VALUES: &'static [&'static ::core::primitive::str] = &[#(#names),*];

            fn as_str(&self) -> &'static ::core::primitive::str {
                match self { #(Self::#variants { .. } => #names),* }
            }

            fn from_name(name: &::core::primitive::str) -> ::core::option::Option<Self> {
                match name {
                    #makers
                    _ => ::core::option::Option::None,
                }
            }
        }
    }
}

pub(crate) fn entity(input: &Input<'_>) -> TokenStream {
    let Input { entity, ident, vis, module, relationships, extra, .. } = input;
    let (fields, aliases) = fields(input);
    let this = quote!(super::#ident);
    let (name, table, source) = (&entity.name, &entity.table, input.source.to_string());
    let enums =
        entity.declared_fields().zip(&input.declared).filter_map(|((_, field), declared)| {
            let (name, ty) = (&field.name, declared.enum_type.as_ref()?);
            Some(quote!((#name, <#ty as ::gauze::Enum>::VALUES)))
        });
    let targets =
        entity.declared_fields().zip(&input.declared).filter_map(|((_, field), declared)| {
            let (name, target) = (&field.name, declared.target.as_ref()?);
            Some(quote!((#name, <#target as ::gauze::Entity>::NAME)))
        });

    let doc = format!("The operations on `{name}`, and their parameters.");
    let summary = entity_summary(entity);
    let allow = allow_lints();
    let operations = operations(entity, &this);
    let rows = row::items(entity, &fields, &this);
    let parameters = parameters::items(entity, &fields);
    let graphql = graphql::impls(&this);
    let is_declared = entity.kind == EntityKind::Declared;
    let orm = is_declared.then(|| orm::module(entity, &fields, ident));
    let field_values = is_declared.then(|| fields::items(entity, &fields, &this));
    let from_struct = row::from_struct(input);
    let group =
        entity.group.then(|| quote!(#[automatically_derived] impl ::gauze::Group for #ident {}));
    quote! {
        #aliases

        #[doc = #doc]
        #[doc = ""]
        #[doc = #summary]
        #allow
        #vis mod #module {
            #operations
            #rows
            #parameters
            #field_values
            #graphql
            #orm
            #extra
        }

        #[automatically_derived]
        impl ::gauze::Entity for #ident {
            const NAME: &'static ::core::primitive::str = #name;
            const TABLE: &'static ::core::primitive::str = #table;

            type Row = #module::Row;
            type Attributes = #module::Attributes;
            type Where = #module::Where;
            type WhereIn = #module::WhereIn;
            type WhereLike = #module::WhereLike;
            type WhereBetween = #module::WhereBetween;
            type Order = #module::Order;

            fn declaration() -> &'static ::gauze::__private::Declaration {
                static DECLARATION: ::gauze::__private::Declaration = ::gauze::__private::Declaration::new(
                    #name, #source, &[#(<#relationships as ::gauze::Entity>::NAME),*], &[#(#enums),*], &[#(#targets),*],
                );
                &DECLARATION
            }
        }

        #(#[automatically_derived] impl ::gauze::PointsTo<#relationships> for #ident {})*

        #group

        #from_struct
    }
}

/// Also gives an alias for each enum and each target, since a path that is good beside the struct may not be so in the module.
fn fields<'a>(input: &Input<'a>) -> (Vec<Field<'a>>, TokenStream) {
    let names = field_names(input.entity);
    let mut setters = Namer::without(names.iter().map(|name| name.unraw().to_string()));
    let mut aliases = TokenStream::new();
    let field = |(position, (model, name)): (usize, (&'a gauze_model::Field, Ident))| {
        let declared = position
            .checked_sub(MANAGED_FIELDS.len())
            .and_then(|position| input.declared.get(position));
        let mut alias_of = |ty: &TokenStream| {
            let alias = format_ident!(
                "__{}Field{position}",
                input.ident.unraw(),
                span = proc_macro2::Span::call_site()
            );
            aliases.extend(quote!(#[allow(non_camel_case_types)] type #alias = #ty;));
            alias
        };
        let target = declared.and_then(|declared| declared.target.as_ref()).map(&mut alias_of);
        let enum_type = declared.and_then(|declared| declared.enum_type.as_ref()).map(alias_of);
        let [ty, nested_ty] =
            [quote!(super), quote!(super::super)].map(|outside| match (&target, &enum_type) {
                (Some(target), _) => quote!(::gauze::Ref<#outside::#target>),
                (None, Some(enum_type)) => quote!(#outside::#enum_type),
                (None, None) => rust_type(&model.ty),
            });
        let setter = if name == "new" { setters.value_name("new") } else { name.clone() };
        Field { position, model, name, setter, ty, nested_ty, target, doc: summary(model) }
    };
    (input.entity.fields.iter().zip(names).enumerate().map(field).collect(), aliases)
}

fn operations(entity: &Entity, this: &TokenStream) -> TokenStream {
    let name = &entity.name;
    let [create, create_many, upsert, read, count, aggregate, update, delete] = [
        format!(
            "Creates a `{name}` from the entity's struct, in which `None` leaves a field to its default, or from [`Required`]."
        ),
        format!("Creates all of these `{name}` rows, or none. Each item is what [`create`] takes."),
        format!(
            "For each item, updates the `{name}` that has its key, or creates one. Name the key with `on`."
        ),
        format!("Reads `{name}` rows."),
        format!("Counts `{name}` rows."),
        format!("Gives these columns for each group of `{name}` rows. Make them from a [`field`]."),
        format!("Updates the `{name}` rows that match."),
        format!("Deletes the `{name}` rows that match."),
    ];
    let of_declared = (entity.kind == EntityKind::Declared).then(|| quote! {
        #[doc = #upsert]
        pub fn upsert(realm: &::gauze::Realm, items: impl IntoIterator<Item = Attributes>) -> ::gauze::Upsert<#this> {
            ::gauze::Upsert::new(realm, items.into_iter())
        }

        #[doc = #aggregate]
        pub fn aggregate<Columns: ::gauze::GroupColumns<#this>>(realm: &::gauze::Realm, columns: Columns) -> ::gauze::Aggregate<#this, Columns> {
            ::gauze::Aggregate::new(realm, columns)
        }
    });
    quote! {
        #[doc = #create]
        pub fn create(realm: &::gauze::Realm, new: impl Into<::gauze::New<#this>>) -> ::gauze::Create<#this> {
            ::gauze::Create::new(realm, new.into())
        }

        #[doc = #create_many]
        pub fn create_many(realm: &::gauze::Realm, items: impl IntoIterator<Item = impl Into<::gauze::New<#this>>>) -> ::gauze::CreateMany<#this> {
            ::gauze::CreateMany::new(realm, items.into_iter().map(Into::into))
        }

        #of_declared

        #[doc = #read]
        pub fn read(realm: &::gauze::Realm) -> ::gauze::Read<#this> {
            ::gauze::Read::new(realm)
        }

        #[doc = #count]
        pub fn count(realm: &::gauze::Realm) -> ::gauze::Count<#this> {
            ::gauze::Count::new(realm)
        }

        #[doc = #update]
        pub fn update(realm: &::gauze::Realm, changes: Attributes) -> ::gauze::Update<#this> {
            ::gauze::Update::new(realm, changes)
        }

        #[doc = #delete]
        pub fn delete(realm: &::gauze::Realm) -> ::gauze::Delete<#this> {
            ::gauze::Delete::new(realm)
        }
    }
}

impl Field<'_> {
    /// The type of a setter's argument, and how an `argument` becomes the field's Rust type.
    fn parameter(&self, argument: &TokenStream, nullable: bool) -> (TokenStream, TokenStream) {
        let ty = &self.ty;
        match (nullable, self.model.ty.is_text()) {
            (true, _) => (
                quote!(impl ::gauze::Nullable<#ty>),
                quote!(::gauze::Nullable::<#ty>::into_option(#argument)),
            ),
            (false, true) => (quote!(impl Into<#ty>), quote!(Into::<#ty>::into(#argument))),
            (false, false) => (ty.clone(), argument.clone()),
        }
    }
}

fn into_value(value: &TokenStream) -> TokenStream {
    quote!(::gauze::__private::FieldValue::into_value(#value))
}
