//! Events with the API server's own fields: as it writes them, in any other order or spacing, or
//! spread over the columns of a store.

pub(crate) mod columns;
pub(crate) mod compact;
mod parts;

pub(crate) use parts::Parts;

/// Our two ways to read an event's fields, with their names, for the benchmark against a library.
/// Each says whether it could.
pub fn readers() -> [(&'static str, impl Fn(&str) -> bool); 2] {
    fn in_order(text: &str) -> bool {
        compact::read(text).is_some_and(|parts| std::hint::black_box(parts.fields()).is_ok())
    }
    fn in_any_order(text: &str) -> bool {
        let members: Vec<_> = crate::json::Json::new(text).members().collect();
        std::hint::black_box(Parts::of(&members).fields()).is_ok()
    }
    [
        ("in the API server's order", in_order as fn(&str) -> bool),
        ("in any order", in_any_order),
    ]
}
