// The codes of the error responses that this library sends, as docs/protocol.md defines them.

export const PARSE_ERROR = -32700;
export const INVALID_REQUEST = -32600;
export const METHOD_NOT_FOUND = -32601;
export const INVALID_PARAMS = -32602;
export const INTERNAL_ERROR = -32603;
export const HANDLER_FAILED = -32000;
export const NOT_LOGGED_IN = -32001;
export const TOO_BUSY = -32002;
export const STREAM_OVERFLOW = -32003;
