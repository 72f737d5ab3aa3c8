//! The sea-orm model of an entity's table.

use gauze_model::{Entity, FieldType, ID};
use proc_macro2::{Literal, TokenStream};
use quote::quote;
use syn::Ident;

use super::{Field, Namer, rust_type};

/// sea-orm's derives write `Self::Err` and the like, which a variant of that name would make ambiguous.
const ASSOCIATED_TYPES: [&str; 5] = ["Err", "Iterator", "EntityName", "Column", "ValueType"];

pub(super) fn module(entity: &Entity, fields: &[Field<'_>], ident: &Ident) -> TokenStream {
    let mut namer = Namer::without(ASSOCIATED_TYPES);
    let variants: Vec<Ident> = fields
        .iter()
        .map(|field| namer.type_name(&syn::ext::IdentExt::unraw(&field.name).to_string()))
        .collect();
    let members = fields.iter().zip(&variants).map(|(Field { name, doc, model, .. }, variant)| {
        let ty = match &model.ty {
            FieldType::Decimal { scale } => {
                let scale = Literal::u32_unsuffixed(*scale);
                quote!(::gauze::Fixed<#scale>)
            }
            ty => rust_type(ty),
        };
        // sea-orm looks for this very word.
        let ty = if model.required { ty } else { quote!(Option<#ty>) };
        let variant = variant.to_string();
        quote!(#[doc = #doc] #[sea_orm(enum_name = #variant)] pub #name: #ty)
    });
    let columns: Vec<_> = fields
        .iter()
        .zip(&variants)
        .map(|(Field { doc, model, .. }, variant)| {
            let name = &model.name;
            quote!(#[doc = #doc] #[sea_orm(column_name = #name)] #variant)
        })
        .collect();
    let (table, primary_key) = (&entity.table, &columns[ID]);
    let (relations, id) = (relations(fields, &variants), &variants[ID]);
    let doc = format!("The sea-orm model of the table `{table}`.");
    quote! {
        #[doc = #doc]
        ///
        /// Queries through it check no access, unless they are filtered by
        /// [`Realm::readable`](::gauze::Realm::readable). Writes through it validate nothing, run no
        /// hooks, and leave access rows and edges as they are.
        pub mod orm {
            use ::gauze::sea_orm::{self, entity::prelude::*};

            /// The table.
            #[derive(Clone, Copy, Debug, Default, DeriveEntity)]
            pub struct Entity;

            /// A row.
            #[derive(Clone, Debug, PartialEq, DeriveModel, DeriveActiveModel)]
            pub struct Model { #(#members),* }

            /// The columns.
            #[derive(Clone, Copy, Debug, EnumIter, DeriveColumn)]
            pub enum Column { #(#columns),* }

            /// The primary key.
            #[derive(Clone, Copy, Debug, EnumIter, DerivePrimaryKey)]
            pub enum PrimaryKey { #primary_key }

            #relations

            impl ::gauze::__private::HasModel for super::super::#ident {
                type Table = Entity;

                const ID: Column = Column::#id;
            }

            ::gauze::__orm_impls!(super::super::#ident, #table);
        }
    }
}

/// A relation for each reference, under the name of its column.
fn relations(fields: &[Field<'_>], columns: &[Ident]) -> TokenStream {
    let references = Vec::from_iter(fields.iter().zip(columns).filter_map(|(field, column)| {
        Some((field.model.reference.as_ref()?, field.target.as_ref()?, column, &field.doc))
    }));
    let variants = references.iter().map(|(.., column, doc)| quote!(#[doc = #doc] #column));
    let definitions = references.iter().map(|(_, target, column, _)| {
        quote!(Self::#column => ::gauze::__private::belongs_to::<Entity, super::super::#target>(Column::#column))
    });
    // sea-orm has one `Related` for each pair of tables: the only reference, or the one with no `reverse`.
    let related = references.iter().enumerate().filter(|(position, (reference, ..))| {
        let to_same =
            || references.iter().enumerate().filter(|(_, (other, ..))| other.to == reference.to);
        let unnamed = to_same().find(|(_, (other, ..))| other.reverse.is_none());
        to_same().count() == 1 || unnamed.is_some_and(|(first, _)| first == *position)
    });
    let related = related.map(|(_, (_, target, column, _))| {
        quote! {
            impl Related<<super::super::#target as ::gauze::__private::HasModel>::Table> for Entity {
                fn to() -> RelationDef {
                    RelationTrait::def(&Relation::#column)
                }
            }
        }
    });
    quote! {
        /// The references. `def().rev()` leads back from a target. Edges are rows of `gauze__relationship`.
        #[derive(Clone, Copy, Debug, EnumIter)]
        pub enum Relation { #(#variants),* }

        impl RelationTrait for Relation {
            fn def(&self) -> RelationDef {
                match *self { #(#definitions),* }
            }
        }

        #(#related)*
    }
}
