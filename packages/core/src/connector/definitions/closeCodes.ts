// The standard close codes that several parts of core use, from RFC 6455 and the IANA registry.

export const NORMAL_CLOSURE = 1000;
export const PROTOCOL_ERROR = 1002;
export const NO_CLOSE_CODE = 1005;
export const NO_CLOSE_FRAME = 1006;
export const POLICY_VIOLATION = 1008;
export const MESSAGE_TOO_BIG = 1009;
export const UNEXPECTED_CONDITION = 1011;
export const SERVICE_RESTART = 1012;
export const TRY_AGAIN_LATER = 1013;
/** The client's login has expired. */
export const UNAUTHORIZED = 3000;
/** The server has logged the user out. That applies to all of the user's tabs. */
export const FORBIDDEN = 3003;
