//! From `#[gauze(…)]` and doc comments to the tree that the validator reads.

use gauze_model::{Entry, Node, NodeKind, Report, Span};
use proc_macro2::TokenStream;
use quote::ToTokens;
use serde_json::{Number, Value as Json};
use syn::{
    Attribute, Expr, ExprLit, Ident, Lit, LitStr, Meta, Path, Token, ext::IdentExt,
    parse::ParseStream, punctuated::Punctuated, token,
};

/// Collects mistakes, each at its tokens, so that one compile shows them all.
#[derive(Default)]
pub(super) struct Context {
    pub report: Report,
    /// A [`Span`] starts at an index into this.
    places: Vec<TokenStream>,
    syntax_errors: Vec<syn::Error>,
}

/// The options of one struct, field or variant.
#[derive(Default)]
pub(super) struct Options {
    pub entries: Vec<Entry>,
    pub relationships: Vec<Path>,
}

impl Options {
    pub fn take(&mut self, key: &str) -> Option<Entry> {
        let position = self.entries.iter().position(|entry| entry.key == key)?;
        Some(self.entries.remove(position))
    }
}

impl Context {
    pub fn place(&mut self, tokens: impl ToTokens) -> Span {
        self.places.push(tokens.into_token_stream());
        self.places.len() - 1..self.places.len()
    }

    pub fn error(
        &mut self,
        tokens: impl ToTokens,
        message: impl Into<String>,
        remedy: impl Into<String>,
    ) {
        let place = self.place(tokens);
        self.report.error(&place, message, remedy);
    }

    pub fn into_errors(self) -> TokenStream {
        let mistakes = self.report.errors().map(|mistake| {
            syn::Error::new_spanned(
                self.places.get(mistake.span.start),
                format!("{}\nhelp: {}", mistake.message, mistake.remedy),
            )
        });
        self.syntax_errors
            .iter()
            .cloned()
            .chain(mistakes)
            .map(syn::Error::into_compile_error)
            .collect()
    }

    /// Takes an option that only the derive has, whose value is a string.
    pub fn take_text(&mut self, options: &mut Options, key: &str) -> Option<(String, Span)> {
        let entry = options.take(key)?;
        let text = entry.value.as_str().map(|text| (text.to_owned(), entry.value.span.clone()));
        if text.is_none() {
            self.report.error(
                &entry.value.span,
                format!("`{key}` must be a string"),
                format!("write it as `{key} = \"…\"`"),
            );
        }
        text
    }

    pub fn options(&mut self, attributes: &[Attribute]) -> Options {
        let mut options = Options::default();
        for attribute in attributes.iter().filter(|attribute| attribute.path().is_ident("gauze")) {
            if let Err(error) = attribute
                .parse_args_with(|input: ParseStream<'_>| self.entries(input, &mut options))
            {
                self.syntax_errors.push(error);
            }
        }
        options
    }

    fn entries(&mut self, input: ParseStream<'_>, options: &mut Options) -> syn::Result<()> {
        while !input.is_empty() {
            let (key, span) = if input.peek(LitStr) {
                let key: LitStr = input.parse()?;
                (key.value(), self.place(key))
            } else {
                let key = input.call(Ident::parse_any)?;
                (key.unraw().to_string(), self.place(key))
            };
            if key == "relationships" {
                options.relationships.extend(paths(input)?);
            } else {
                let value =
                    if input.parse::<Option<Token![=]>>()?.is_some() || input.peek(token::Paren) {
                        self.value(input)?
                    } else {
                        Node::from_json(true.into(), &span)
                    };
                options.entries.push(Entry { key, span, value });
            }
            separator(input)?;
        }
        Ok(())
    }

    /// A literal, `[…]` or `{ key = … }` as in TOML, or either of those two in parentheses.
    fn value(&mut self, input: ParseStream<'_>) -> syn::Result<Node> {
        let content;
        let span = self.place(input.fork().parse::<proc_macro2::TokenTree>()?);
        let is_table = if input.peek(token::Brace) {
            syn::braced!(content in input);
            true
        } else if input.peek(token::Bracket) {
            syn::bracketed!(content in input);
            false
        } else if input.peek(token::Paren) {
            syn::parenthesized!(content in input);
            content.peek(Ident::peek_any)
                && (content.peek2(Token![=]) || content.peek2(token::Paren))
        } else {
            let literal: Lit =
                input.parse().map_err(|error| syn::Error::new(error.span(), NOT_A_LITERAL))?;
            return Ok(Node::from_json(scalar(&literal)?, &self.place(literal)));
        };
        if is_table {
            let mut table = Options::default();
            self.entries(&content, &mut table)?;
            return Ok(Node { span, kind: NodeKind::Table(table.entries) });
        }
        let mut items = Vec::new();
        while !content.is_empty() {
            items.push(self.value(&content)?);
            separator(&content)?;
        }
        Ok(Node { span, kind: NodeKind::List(items) })
    }
}

const NOT_A_LITERAL: &str = "expected a string, a number, `true` or `false`\nhelp: put words in quotes, as in `default = \"draft\"`";

fn separator(input: ParseStream<'_>) -> syn::Result<()> {
    if input.is_empty() { Ok(()) } else { input.parse::<Token![,]>().map(drop) }
}

fn paths(input: ParseStream<'_>) -> syn::Result<Punctuated<Path, Token![,]>> {
    let explain = |error: syn::Error| {
        syn::Error::new(
            error.span(),
            "expected the entities' types\nhelp: write it as `relationships(Comment, Tag)`",
        )
    };
    let parse = || {
        let content;
        syn::parenthesized!(content in input);
        Punctuated::parse_terminated(&content)
    };
    parse().map_err(explain)
}

fn scalar(literal: &Lit) -> syn::Result<Json> {
    Ok(match literal {
        Lit::Str(text) => text.value().into(),
        Lit::Bool(flag) => flag.value.into(),
        Lit::Int(digits) => digits.base10_parse::<i64>()?.into(),
        Lit::Float(digits) => Number::from_f64(digits.base10_parse()?)
            .ok_or_else(|| syn::Error::new_spanned(digits, "expected a finite number"))?
            .into(),
        other => return Err(syn::Error::new_spanned(other, NOT_A_LITERAL)),
    })
}

/// The text of the doc comments, if there are any.
pub(super) fn doc(attributes: &[Attribute]) -> Option<String> {
    let lines = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(doc) if doc.path.is_ident("doc") => match &doc.value {
            Expr::Lit(ExprLit { lit: Lit::Str(line), .. }) => Some(line.value()),
            _ => None,
        },
        _ => None,
    });
    lines
        .map(|line| line.strip_prefix(' ').unwrap_or(&line).to_owned())
        .reduce(|text, line| format!("{text}\n{line}"))
}
