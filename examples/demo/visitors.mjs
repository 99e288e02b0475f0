// Stands in for an app's sessions and its database.
export const visitors = new Map([
  [
    'one',
    {
      name: 'Visitor One',
      email: 'one@example.com',
      trip: [
        { code: 'ISL', nights: 5 },
        { code: 'NOR', nights: 4 },
        { code: 'EST', nights: 3 },
      ],
    },
  ],
  [
    'two',
    {
      name: 'Visitor Two',
      email: 'two@example.com',
      trip: [
        { code: 'PER', nights: 9 },
        { code: 'CHL', nights: 6 },
      ],
    },
  ],
])
