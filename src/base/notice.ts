// What any stage can tell the user. Only `report/` prints.

export type Notice =
  | { readonly type: "status"; readonly verb: string; readonly message: string; readonly verbose?: boolean }
  | { readonly type: "warning"; readonly message: string; readonly standing?: boolean }
  | { readonly type: "note"; readonly message: string };

export type Notify = (notice: Notice) => void;
