// The parser alone: the package's main module also loads its writer and its streams.
declare module "@iarna/toml/parse-string.js" {
  export default function parseString(text: string): unknown;
}
