"""One ratio with many sizes or many fixed columns, in balls of doubles: docs/method/doubles.md."""
