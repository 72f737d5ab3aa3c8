//! Makes the generated types usable in an app's own async-graphql resolvers.

use proc_macro2::TokenStream;
use quote::quote;

pub(super) fn impls(this: &TokenStream) -> TokenStream {
    let resolver_types = quote!(::gauze::__private::resolver_types);
    let filter = |ty: TokenStream, argument: TokenStream| {
        let argument = quote!(#resolver_types::FilterArgument::#argument);
        input(
            &ty,
            &quote!(#resolver_types::filter_type::<#this>(#argument)),
            &quote!(#resolver_types::parse_filter::<#this, _>(given, #argument, Self)),
            &quote!(#resolver_types::filter_value::<#this>(&self.0)),
        )
    };
    let inputs = [
        filter(quote!(Where), quote!(Where)),
        filter(quote!(WhereIn), quote!(In)),
        filter(quote!(WhereLike), quote!(Like)),
        filter(quote!(WhereBetween), quote!(Between)),
        input(
            &quote!(Order),
            &quote!("[Order]".into()),
            &quote!(#resolver_types::parse_order::<#this, _>(given, Self)),
            &quote!(#resolver_types::order_value::<#this>(&self.0)),
        ),
        input(
            &quote!(Attributes),
            &quote!(#resolver_types::attributes_type::<#this>()),
            &quote!(#resolver_types::parse_attributes::<#this>(given)),
            &quote!(#resolver_types::attributes_value::<#this>(self)),
        ),
    ];
    quote! {
        #(#inputs)*

        ::gauze::__output_type!(Row, #this);
    }
}

fn input(
    ty: &TokenStream,
    name: &TokenStream,
    parse: &TokenStream,
    to_value: &TokenStream,
) -> TokenStream {
    quote!(::gauze::__input_type!(#ty, name: #name, parse: |given| #parse, to_value: |self| #to_value);)
}
