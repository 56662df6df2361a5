name: Turnout at the city limit
description: What the city's ballot initiative did for turnout in November 2008.

inputs:
  voters: {header_row: 0, column_names: [VoterID, status, sex, born, lat, lon]}
  history: {}
  sales: {}
  municipalities: {}

steps:
  # A row for each registered voter, with their age and a column for each general election.
  - name: people
    method: prepare
    request:
      dataset: $voters
      steps:
        - filter: {column: status, is: [Active]}
        - age: {column: born, on: 2008-11-04, to: age}
        - join:
            dataset: $history
            on: [VoterID]
            steps:
              - filter: {column: Election, is: [GEN2004, GEN2006, GEN2008]}
              - flag: {to: voted, when: {column: Method, missing: false}}
              - widen: {id: [VoterID], names: [Election], values: voted}
        # The history lists only votes that were cast.
        - fill: {column: GEN2004, with: 0}
        - fill: {column: GEN2006, with: 0}
        - fill: {column: GEN2008, with: 0}
        - combine: {to: past_votes, sum: {GEN2004: 1, GEN2006: 1}}

  - name: prices
    method: prepare
    request:
      dataset: $sales
      steps:
        - filter: {column: Conveyance, is: [Market]}

  # With no treatment column, whoever lives inside the city is treated.
  - name: turnout
    method: geo-match
    request:
      dataset: $people.data
      id: VoterID
      outcomes: [GEN2008]
      location: {latitude: lat, longitude: lon}
      border: {dataset: $municipalities, where: {NAME: [Lakeport]}}
      buffer_m: 750
      nearby:
        - {name: house_value, dataset: $prices.data, value: Sale Price, location: {x: X, y: Y, crs: "EPSG:2289"}}
      strata: [sex]
      covariates: [age, past_votes, house_value]
      exact: [past_votes]
      fine: [{column: house_value, bins: 5}]
      mean: [{column: age, tolerance: 0.5}, {column: house_value, tolerance: 1000}]
      pair_reward: 1200
