//! The fast way to read an event: exactly as the API server writes it, with its fields in order and no spaces.
//!
//! Values are only located, and not checked unless they are used. Any other layout is left to serde_json, which
//! takes four times as long.

use wide::u8x16;

use crate::envelope::{Annotations, Anything, ObjectRef, ResponseStatus};
use crate::text::{Json, Raw};

struct Cursor<'a> {
    text: &'a str,
    at: usize,
}

/// Reads the named fields in order. Each may be absent; any other field ends the fast way.
macro_rules! fields {
    ($cursor:ident, { $($name:literal => $read:expr),* $(,)? }) => {{
        $cursor.eat("{").then_some(())?;
        $(if $cursor.eat(concat!("\"", $name, "\":")) {
            $read;
            $cursor.eat(",");
        })*
        $cursor.eat("}").then_some(())?;
    }};
}

impl<'a> Cursor<'a> {
    #[inline(always)]
    fn eat(&mut self, literal: &str) -> bool {
        let found = self.text.as_bytes().get(self.at..self.at + literal.len()) == Some(literal.as_bytes());
        self.at += if found { literal.len() } else { 0 };
        found
    }

    /// A bit for each of the 16 bytes from `at` that is one of `wanted`.
    #[inline(always)]
    fn marks<const N: usize>(&self, at: usize, wanted: [u8; N]) -> Option<u32> {
        let rest = self.text.as_bytes().get(at..).filter(|rest| !rest.is_empty())?;
        let block = u8x16::from_array(
            rest.first_chunk().copied().unwrap_or_else(|| std::array::from_fn(|i| *rest.get(i).unwrap_or(&0))),
        );
        Some(
            wanted
                .into_iter()
                .fold(u8x16::splat(0), |found, byte| found | block.simd_eq(u8x16::splat(byte)))
                .to_bitmask(),
        )
    }

    #[inline(always)]
    fn string_end(&self, mut at: usize) -> Option<usize> {
        loop {
            let marks = self.marks(at, [b'"', b'\\'])?;
            if marks == 0 {
                at += 16;
                continue;
            }
            at += marks.trailing_zeros() as usize;
            if self.text.as_bytes()[at] == b'"' {
                return Some(at + 1);
            }
            at += 2;
        }
    }

    fn container_end(&self, open: u8, close: u8) -> Option<usize> {
        let (mut block, mut depth, mut in_string, mut escaped_at) = (self.at, 0usize, false, 0);
        loop {
            let mut marks = self.marks(block, [b'"', b'\\', open, close])?;
            while marks != 0 {
                let at = block + marks.trailing_zeros() as usize;
                marks &= marks - 1;
                match self.text.as_bytes()[at] {
                    _ if at == escaped_at => {}
                    b'"' => in_string = !in_string,
                    b'\\' => escaped_at = at + 1,
                    _ if in_string => {}
                    byte if byte == open => depth += 1,
                    _ if depth == 1 => return Some(at + 1),
                    _ => depth -= 1,
                }
            }
            block += 16;
        }
    }

    #[inline(always)]
    fn value(&mut self) -> Option<Raw<'a>> {
        let rest = self.text.as_bytes().get(self.at..)?;
        let end = match rest.first()? {
            b'"' => self.string_end(self.at + 1)?,
            b'{' => self.container_end(b'{', b'}')?,
            b'[' => self.container_end(b'[', b']')?,
            b'0'..=b'9' => self.at + rest.iter().position(|byte| !byte.is_ascii_digit())?,
            _ => return None,
        };
        Some(Some(Json(self.text.get(std::mem::replace(&mut self.at, end)..end)?)))
    }

    fn annotations(&mut self) -> Option<Annotations<'a>> {
        let mut annotations = Annotations::default();
        self.eat("{").then_some(())?;
        while !self.eat("}") {
            if self.eat("\"authorization.k8s.io/decision\":") {
                annotations.decision = self.value()?;
            } else if self.eat("\"authorization.k8s.io/reason\":") {
                annotations.reason = self.value()?;
            } else {
                // A shipper may have respelt one of the two keys above.
                let is_plainly_other = |key: &Json| !key.0.starts_with("\"authorization_") && !key.0.contains('\\');
                self.value()?.filter(|key| is_plainly_other(key) && self.eat(":"))?;
                self.value()?;
            }
            self.eat(",");
        }
        Some(annotations)
    }
}

pub(crate) fn read(text: &str) -> Option<Anything<'_>> {
    let (mut event, mut cursor) = (Anything::default(), Cursor { text, at: 0 });
    fields!(cursor, {
        "kind" => cursor.value()?,
        "apiVersion" => cursor.value()?,
        "level" => cursor.value()?,
        "auditID" => event.audit_id = cursor.value()?,
        "stage" => event.stage = cursor.value()?,
        "requestURI" => event.request_uri = cursor.value()?,
        "verb" => event.verb = cursor.value()?,
        "user" => event.user = cursor.value()?,
        "impersonatedUser" => event.impersonated_user = cursor.value()?,
        "authenticationMetadata" => cursor.value()?,
        "sourceIPs" => cursor.value()?,
        "userAgent" => cursor.value()?,
        "objectRef" => {
            let object = event.object_ref.insert(ObjectRef::default());
            fields!(cursor, {
                "resource" => object.resource = cursor.value()?,
                "namespace" => object.namespace = cursor.value()?,
                "name" => object.name = cursor.value()?,
                "uid" => cursor.value()?,
                "apiGroup" => object.api_group = cursor.value()?,
                "apiVersion" => cursor.value()?,
                "resourceVersion" => cursor.value()?,
                "subresource" => object.subresource = cursor.value()?,
            })
        },
        "responseStatus" => {
            let status = event.response_status.insert(ResponseStatus { code: None });
            fields!(cursor, {
                "metadata" => cursor.eat("{}").then_some(())?,
                "status" => cursor.value()?,
                "message" => cursor.value()?,
                "reason" => cursor.value()?,
                "details" => cursor.value()?,
                "code" => status.code = cursor.value()?,
            })
        },
        "requestObject" => event.request_object = cursor.value()?,
        "responseObject" => event.response_object = cursor.value()?,
        "requestReceivedTimestamp" => event.request_received_timestamp = cursor.value()?,
        "stageTimestamp" => event.stage_timestamp = cursor.value()?,
        "annotations" => event.annotations = Some(cursor.annotations()?),
    });
    (event.audit_id.is_some() && text[cursor.at..].trim_ascii().is_empty()).then_some(event)
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENT: &str = r#"{"kind":"Event","level":"Request","auditID":"1","verb":"get","user":{"username":"a\\","extra":{"}":["\"{"]}},"sourceIPs":["::1"],"objectRef":{"resource":"pods","name":"é\"}"},"responseStatus":{"metadata":{},"details":{"code":1},"code":404},"requestObject":[{"auditID":"2"}],"stageTimestamp":"now","annotations":{"a":"b","authorization.k8s.io/reason":"\"x\""}}"#;

    #[test]
    fn whatever_is_json_and_takes_the_fast_way_reads_as_serde_reads_it() {
        let (mut random, mut compared) = (fastrand::Rng::with_seed(1), 0);
        assert!(read(EVENT).is_some());
        for _ in 0..20_000 {
            let mut characters: Vec<char> = EVENT.chars().collect();
            for _ in 0..random.usize(..3) {
                let at = random.usize(..characters.len() - 2);
                characters.splice(
                    at..at + random.usize(..3),
                    random.choice(['"', '\\', '{', '}', '[', ']', ',', ':', '0', ' ', 'x']),
                );
            }
            let text: String = characters.into_iter().collect();
            if let (Some(fast), Ok(careful)) = (read(&text), serde_json::from_str::<Anything>(&text)) {
                assert_eq!(fast, careful, "{text}");
                compared += 1;
            }
        }
        assert!(compared > 5000, "{compared}");
    }
}
